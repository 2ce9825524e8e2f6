import { expect, test } from "bun:test";
import fc from "fast-check";
import { AgentClassifier } from "../../src/stats/agents/classifier.ts";
import { parseAgentList } from "../../src/stats/agents/files.ts";
import { parseJson } from "../../src/stats/agents/json.ts";
import { EpisodeCatalog } from "../../src/stats/episodes.ts";

test("the built-in rule leaves out crawlers, and keeps apps, phones and download tools", () => {
  const crawlers = ["Googlebot-Image/1.0", "Mozilla/5.0 (compatible; bingbot/2.0)", "Bytespider", "UptimeRobot/2.0"];
  crawlers.push("meta-externalagent/1.1", "meta-externalfetcher/1.1", "GoogleOther", "GoogleOther-Video/1.0");
  const listeners = ["curl/8.5.0", "Wget/1.21", "Debian APT-HTTP/1.3", "AppleCoreMedia/1.0", "", "Bottle/1"];
  listeners.push("Overcast/3.0 (+http://overcast.fm/; iOS podcast app)", "Dalvik/2.1.0 (Linux; Android 10; CUBOT X30)");
  expect(
    [...crawlers, ...listeners].filter((agent) => new AgentClassifier([]).ofSoftware(agent).kind === "crawler"),
  ).toEqual(crawlers);
});

test.each([
  ["", "empty"],
  ["atc/1.0 watchOS/9.0", "watch"],
  ["(null)/(null) watchOS/9.1", "watch"],
  ["iTMS", "feed poller"],
  ["Spotify/1.0", "feed poller"],
  ["Overcast/1.0 Podcast Sync (3 subscribers; +http://overcast.fm/)", "feed poller"],
  ["PocketCasts/1.0 (Pocket Casts Feed Parser)", "feed poller"],
  ["curl/8.5.0", "crawler"],
  ["Wget/1.21", "crawler"],
  ["PodverseBot/2", "crawler"],
  ["Mozilla/5.0 (compatible; Googlebot/2.1) Chrome/120.0 Safari/537.36", "crawler"],
  ["Podcasts/4025.1 CFNetwork/1568 Darwin/24.0.0", "Apple Podcasts, Apple iPhone"],
  [Buffer.from("播客/4025.1 CFNetwork/1568 Darwin/24.0.0").toString("latin1"), "Apple Podcasts, Apple iPhone"],
  ["AppleCoreMedia/1.0.0.22A (iPad; U; CPU OS 18_0 like Mac OS X; en_gb)", "AppleCoreMedia, Apple iPad"],
  ["Spotify/9.0.2 Android/34 (Pixel 8)", "Spotify, Android Phone"],
  ["gPodder/3.11.1 (+http://gpodder.org/) Linux", "gPodder, Other Computer"],
  ["Mozilla/5.0 (Windows NT 10.0) Chrome/120.0 Safari/537.36 Edg/120.0", "Edge, Windows Computer"],
  ["Newcomer/1", "unknown, unknown"],
])("on a podcast, the built-in table takes %p for %s", (header, expected) => {
  const { kind, app, device } = new AgentClassifier([]).ofPodcast(header, "");
  expect(kind === "person" ? `${app}, ${device}` : kind).toBe(expected);
});

test("a file is an episode if it is listed, is audio or video, or is of the listed kind", () => {
  const catalog = new EpisodeCatalog();
  const episodesAmong = (...files) => files.filter((file) => catalog.isEpisode("pod", file));
  expect(episodesAmong("new.MP3", "a.m4a", "feed.xml", "cover.jpg", "e/1", "a.pdf")).toEqual(["new.MP3", "a.m4a"]);
  catalog.set("pod", [{ files: ["e/1"] }, { files: ["a.pdf"] }]);
  expect(episodesAmong("e/1", "e/2", "b.pdf", "feed", "e/rss", "", "e/", "cover.jpg")).toEqual(["e/1", "e/2", "b.pdf"]);
  catalog.set("pod", []);
  expect(episodesAmong("e/1")).toEqual([]);
});

test.each([
  ['{"entries":[\n{"name":"A","pattern":"a"},\n]}', "line 2: remove the comma before ]"],
  ['{"entries":[\n{"name":"A","pattern":"a"}\n{"name":"B"}]}', "line 2: expected a comma or ] after this"],
  ['{"entries":[\n// ours\n]}', "line 2: JSON has no comments"],
  ['{\n"entries":[{"pattern":"\\d"}]}', "line 2: in JSON text, a backslash is written"],
  ["{\n“entries”:[]}", "line 2: text goes in plain double quotes"],
  ["{\nentries:[]}", "line 2: expected a key in double quotes"],
  ['{"entries":[\n{"name":"A"', "line 2: the file ends before its closing }"],
  ["<!doctype html>", "line 1: this is a web page"],
  ["", "line 1: it is empty"],
  ['{"entries":[\n\n{"name":"A","pattern":"("}]}', 'line 3: pattern "("'],
  ['{"entries":[\n{"name":"A","pattern":""}]}', 'line 2: pattern "": an empty pattern'],
  ['{"entries":[{"name":"A","pattern":"a"},{"pattern":"b"}]}', "entry 2 has no usable name"],
])("the fault in %p is named", (text, message) => {
  expect(() => parseAgentList(text)).toThrow(message);
});

test("a trailing comma is found on its line, whatever comes before it", () => {
  const property = fc.property(fc.jsonValue(), (value) => {
    const valid = `[${JSON.stringify(value, null, 1)}`;
    expect(() => parseJson(`${valid},\n]`)).toThrow(`line ${valid.split("\n").length}: remove the comma`);
  });
  fc.assert(property, { seed: 1 });
});
