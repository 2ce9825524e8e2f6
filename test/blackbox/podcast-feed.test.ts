import { afterEach, expect, test } from "bun:test";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { FeedCopy } from "../../src/redirect/podcast/feed/copy.ts";
import { cleanUp, folder } from "../support/cleanup.ts";
import { listener } from "../support/counts.ts";
import { holding, item, PUBLIC, rss, startFeed } from "../support/feeds.ts";
import { farAway } from "../support/fleet.ts";
import { releasedFile } from "../support/formats.ts";
import { startServer } from "../support/http.ts";
import { startMirror, startWatched, urlsOf } from "../support/mirrors.ts";
import { awayFromMidnight, until } from "../support/wait.ts";
import { runWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

async function startPodcast(config, args = [], data = folder()) {
  const waypost = await startWatched(config, ["--data", data, ...args]);
  const episodes = async () => (await (await waypost.api("/episodes")).json()).results;
  const problems = async () => (await waypost.call("GET", "/problems")).results;
  /** Waits until `read` gives `expected`. */
  const settles = async (read, expected) => {
    let last;
    await until(
      async () => {
        last = await read();
        return Bun.deepEquals(last, expected);
      },
      () => `${JSON.stringify(expected)}, not ${JSON.stringify(last)}:\n${waypost.stderr}`,
    );
  };
  return Object.assign(waypost, {
    episodes,
    reload: () => waypost.call("POST", "/reload"),
    lists: (...files) => settles(async () => (await episodes()).map(({ file }) => file), files),
    hasProblems: (...kinds) => settles(waypost.problems, kinds),
    problem: (pattern) =>
      until(
        async () => (await problems()).find(({ key, detail }) => pattern.test(`${key} ${detail}`)),
        () => `a problem with ${pattern}:\n${waypost.stderr}`,
      ),
  });
}

const checked = (mirror) => mirror.checks().flatMap(({ method, url }) => (method === "HEAD" ? url.slice(1) : []));

test("a feed is read through a redirect and gzip, again only if changed, and its secrets stay secret", async () => {
  const [mirror, feed, data] = [await startMirror(), await startFeed(), folder()];
  const tracker = await startServer();
  const url = `${tracker.url}/e/dl.example.org/one.mp3?token=hunter2hunter2`;
  feed.serve = (_request, response) =>
    response.writeHead(200, { "Content-Encoding": "gzip" }).end(gzipSync(rss(item("one.mp3", 2, { url, guid: "" }))));
  const front = await startServer((_request, response) => response.writeHead(301, { Location: feed.address }).end());
  const address = `${front.url.replace("//", "//me:p%40ss@")}/feed?token=hunter2hunter2`;
  const waypost = await startPodcast([mirror], ["--feed", address], data);
  await waypost.lists("one.mp3");
  expect(front.requests[0].headers.authorization).toBe(`Basic ${btoa("me:p@ss")}`);
  expect(feed.requests[0].headers.authorization).toBeUndefined();
  const seen = [await waypost.episodes()];

  feed.serve = undefined;
  feed.body = rss(item("one.mp3", 2), item("two.mp3", 1));
  await waypost.reload();
  await waypost.lists("two.mp3", "one.mp3");
  await waypost.reload();
  await until(() => feed.requests[2]?.headers["if-none-match"]);
  await front.stop();
  await waypost.reload();
  seen.push(await waypost.problem(/^feed:.*refused/));
  await waypost.lists("two.mp3", "one.mp3");
  expect(JSON.stringify(seen) + waypost.stderr + readdirSync(data)).not.toMatch(/hunter2|p%40ss|p@ss/);
  expect(tracker.requests).toEqual([]);
});

test("a feed that is down, broken or too large is a problem, and the last good one outlasts a restart", async () => {
  const [mirror, feed, data] = [await startMirror(), await startFeed(item("one.mp3")), folder()];
  const waypost = await startPodcast([mirror], ["--feed", feed.address], data);
  await waypost.lists("one.mp3");
  const other = rss(item("two.mp3"), item("three.mp3"));
  const huge = Buffer.alloc(50 * 1024 * 1024 + 1, " ");
  const faults = [
    [/status 500/, (response) => response.writeHead(500).end(other)],
    [/HTML page/, (response) => response.end("<!doctype html><html><body>Sign in</body></html>")],
    [/breaks off/, (response) => response.end(other.slice(0, -10))],
    [/connection broke/, (response) => response.write(other, () => response.socket.destroy())],
    [/larger than 50 MiB/, (response) => response.end(gzipSync(huge, { level: 1 }))],
    [/damaged or cut short/, (response) => response.end(gzipSync(other).subarray(0, 60))],
    [/larger than 50 MiB/, (response) => response.write(huge)],
  ];
  for (const [reason, answer] of faults) {
    feed.serve = (_request, response) => answer(response);
    await waypost.reload();
    await waypost.problem(reason);
    await waypost.lists("one.mp3");
  }
  await waypost.stop();

  const waiting = [];
  feed.serve = (_request, response) => waiting.push(response);
  const again = await startPodcast([mirror], ["--feed", feed.address], data);
  expect(await again.episodes()).toMatchObject([{ file: "one.mp3", title: "Title of one.mp3" }]);
  expect(await again.where("/one.mp3")).toBe(`${mirror.url}/one.mp3`);
  (await until(() => waiting[0])).writeHead(503).end();
  await again.hasProblems("feed");
  feed.serve = undefined;
  await again.reload();
  await again.hasProblems();
});

test("a copy of format 1 opens, a damaged one is replaced, and a newer one is refused", async () => {
  const [mirror, feed, data] = [await startMirror(), await startFeed(item("new.mp3")), folder()];
  const { path } = new FeedCopy(data, feed.address);
  const args = ["--feed", feed.address];
  await feed.stop();
  writeFileSync(path, releasedFile("feed-1.json"));
  const waypost = await startPodcast([mirror], args, data);
  expect(await waypost.episodes()).toMatchObject([
    { guid: "show-2", title: "Café", published: "2026-01-20T08:00:00.000Z", file: "ep2-fixed.mp3" },
    { guid: `${PUBLIC}/ep1.mp3`, title: "One", published: null, file: "ep1.mp3" },
  ]);
  await waypost.stop();

  await feed.start();
  writeFileSync(path, '{"version":1,"it');
  const mended = await startPodcast([mirror], args, data);
  await until(() => readFileSync(path, "utf8").includes("new.mp3"));
  await mended.stop();

  writeFileSync(path, '{"version":2}');
  const refused = await runWaypost(["--nodes", mirror.url, "--port", "0", "--data", data, ...args]);
  expect([refused.code, refused.stderr]).toEqual([1, expect.stringContaining("written by a newer Waypost")]);
  expect(readFileSync(path, "utf8")).toBe('{"version":2}');
});

test("a reload adds and removes a feed, and an episode keeps its downloads when its file is replaced", async () => {
  await awayFromMidnight();
  const at = (file) => item(file, 1, { url: `${PUBLIC}/pod/${file}`, guid: "one" });
  const [mirror, feed] = [await startMirror(), await startFeed(at("one.mp3"))];
  const config = (line) => `services:\n  pod:\n    ${line}\n    nodes:\n      - ${mirror.url}\n`;
  const waypost = await startPodcast(config(""));
  const reloadWith = (line) => {
    writeFileSync(join(waypost.cwd, "waypost.yml"), config(line));
    return waypost.reload();
  };
  await reloadWith(`feed: ${feed.address}`);
  await waypost.lists("one.mp3");
  await waypost.where("/pod/one.mp3", listener("198.51.100.1"));
  feed.body = rss(at("fixed.mp3"));
  await waypost.reload();
  await waypost.lists("fixed.mp3");
  await waypost.where("/pod/fixed.mp3", listener("198.51.100.2"));
  expect(await waypost.episodes()).toMatchObject([{ guid: "one", downloads: 2 }]);
  expect((await waypost.api("/episodes?from=2026-01-01")).status).toBe(400);

  feed.body = rss(item("two.mp3", 0, { url: `${PUBLIC}/pdo/two.mp3` }), at("fixed.mp3"));
  await waypost.reload();
  await waypost.problem(/^enclosure-unmatched:pod .*pdo\/two.mp3 should be/);

  feed.body = rss(at("fixed.mp3"), item("two.mp3", 0, { url: `${mirror.url}/two.mp3` }));
  await waypost.reload();
  await waypost.hasProblems("episode-bypasses");
  feed.body = rss(item("one.mp3"));
  await waypost.reload();
  await waypost.problem(/^feed-unmatched:pod.*dl.example.org\/one.mp3 should be .* \/pod\/FILE/);
  await reloadWith("");
  await waypost.hasProblems();
  await waypost.lists();
});

test("an episode's downloads outlast its absence and a new feed URL, and never include another's", async () => {
  await awayFromMidnight();
  const [one, two] = [(file) => item(file, 2, { guid: "one" }), (file) => item(file, 1, { guid: "two" })];
  const [mirror, feed, data] = [await startMirror(), await startFeed(one("1.mp3")), folder()];
  const waypost = await startPodcast([mirror], ["--feed", feed.address], data);
  await waypost.lists("1.mp3");
  for (const file of ["1.mp3", "1b.mp3", "2.mp3"]) await waypost.where(`/${file}`, listener("198.51.100.1"));
  for (const [items, files] of [
    [
      [two("1.mp3"), one("1.mp3")],
      ["1.mp3", "1.mp3"],
    ],
    [
      [two("2.mp3"), one("1b.mp3")],
      ["2.mp3", "1b.mp3"],
    ],
    [[two("2.mp3")], ["2.mp3"]],
  ]) {
    feed.body = rss(...items);
    await waypost.reload();
    await waypost.lists(...files);
  }
  await waypost.stop();
  feed.body = rss(two("2.mp3"), one("1b.mp3"));
  const moved = await startPodcast([mirror], ["--feed", `${feed.address}?v=2`], data);
  await moved.lists("2.mp3", "1b.mp3");
  expect((await moved.episodes()).map(({ downloads }) => downloads)).toEqual([1, 2]);
});

test("episode files of format 1 open, and a newer format is refused", async () => {
  await awayFromMidnight();
  const [mirror, feed, data] = [await startMirror(), await startFeed(item("1c.mp3", 1, { guid: "one" })), folder()];
  const path = join(data, "episode-files.json");
  writeFileSync(path, releasedFile("episode-files-1.json"));
  const waypost = await startPodcast([mirror], ["--feed", feed.address], data);
  await waypost.lists("1c.mp3");
  await waypost.where("/1.mp3", listener("198.51.100.1"));
  expect(await waypost.episodes()).toMatchObject([{ downloads: 1 }]);
  await waypost.stop();
  writeFileSync(path, '{"version":2}');
  const refused = await runWaypost(["--nodes", mirror.url, "--port", "0", "--data", data, "--feed", feed.address]);
  expect([refused.code, refused.stderr]).toEqual([1, expect.stringContaining("written by a newer Waypost")]);
});

test("a copy that is cut short gets no listeners once another bears out the feed, whose size alone counts for nothing", async () => {
  const feed = await startFeed(item("cut.mp3"), item("guessed.mp3", 2, { length: 9000 }));
  const whole = await farAway(await startMirror(holding("cut.mp3", "guessed.mp3")), 100);
  const cut = await startMirror({ "/cut.mp3": "au", "/guessed.mp3": "au" });
  const waypost = await startPodcast([whole, cut], ["--feed", feed.address]);
  await until(async () => `${await waypost.origins("/cut.mp3")}` === whole.url);
  expect(await waypost.origins("/guessed.mp3")).toEqual(urlsOf(whole, cut));
});

test("an episode for which every mirror keeps failing is missing", async () => {
  const [mirror, feed] = [await startMirror(), await startFeed(item("e1.mp3"))];
  mirror.serve = (_request, response) => response.writeHead(500).end();
  const waypost = await startPodcast([mirror], ["--feed", feed.address, "--miss-ttl", "0"]);
  await until(async () => (await waypost.where("/e1.mp3")) && (await waypost.problems()).includes("episodes-missing"));
});

test("episodes are checked on every mirror, newest first, so that no listener causes a check", async () => {
  const files = ["e1.mp3", "e2.mp3", "e3.mp3", "e4.mp3", "e5.mp3"];
  const feed = await startFeed(...files.map((file, index) => item(file, index + 1)).reverse());
  const [one, two, failback] = [await startMirror(), await startMirror(holding("e1.mp3")), await startMirror()];
  const args = ["--feed", feed.address, "--failback", failback.url, "--check-ttl", "1h", "--miss-ttl", "1h"];
  const waypost = await startPodcast([one, two], args);
  await until(async () => (await waypost.node(one)).checks.found + (await waypost.node(two)).checks.not_found === 9);
  for (const file of files.slice(1)) expect(await waypost.origins(`/${file}?from=feed`)).toEqual([one.url]);
  expect([checked(one), checked(two), checked(failback)]).toEqual([files, files, []]);
  expect(await waypost.problems()).toEqual([]);
});

test("answers are renewed within --check-stale, which shows a loss with no listener", async () => {
  const files = ["e1.mp3", "e2.mp3", "e3.mp3", "e4.mp3", "e5.mp3"];
  const [mirror, feed] = [await startMirror(holding(...files)), await startFeed(...files.map((file) => item(file)))];
  const waypost = await startPodcast([mirror], ["--feed", feed.address, "--check-ttl", "1s", "--check-stale", "1s"]);
  await until(() => checked(mirror).includes("e5.mp3"));
  mirror.files["/e5.mp3"] = undefined;
  await waypost.problem(/^episodes-missing:default .*e5.mp3/);
});

test("episodes are checked again when a mirror's trace shows a sync", async () => {
  const [mirror, feed] = [
    await startMirror({ ...holding("e1.mp3"), "/trace": "one" }),
    await startFeed(item("e1.mp3")),
  ];
  const args = ["--feed", feed.address, "--check-stale", "1h", "--trace", "/trace", "--refresh", "200ms"];
  const waypost = await startPodcast([mirror], args);
  await until(() => checked(mirror).includes("e1.mp3") && mirror.requests.filter(({ url }) => url === "/trace")[2]);
  mirror.files = { "/trace": "two" };
  await waypost.problem(/^episodes-missing/);
});

test("an episode on no mirror is a problem, unless it is to come, archived, or hosted elsewhere", async () => {
  const feed = await startFeed(
    item("next.mp3", -3),
    item("new.mp3", 1),
    item("fine.mp3", 2),
    item("archived.mp3", 400),
    item("lost.mp3", 500),
    item("former.mp3", 600, { url: "https://host.example.net/former.mp3" }),
  );
  const mirror = await startMirror(holding("fine.mp3"));
  const failback = await startMirror(holding("new.mp3", "archived.mp3"));
  const waypost = await startPodcast([mirror], ["--feed", feed.address, "--failback", failback.url]);
  await waypost.lists("next.mp3", "new.mp3", "fine.mp3", "archived.mp3", "lost.mp3");
  expect(await waypost.problem(/^episodes-missing/)).toMatchObject({
    level: "bad",
    detail: expect.stringMatching(/^"Title of lost.mp3" \(lost.mp3\)\. /),
  });
  expect((await waypost.problem(/^episodes-unmirrored/)).detail).toMatch(/^"Title of new.mp3" \(new.mp3\)\. /);
  await waypost.logged(/No mirror has 1 published episode of default/);

  Object.assign(mirror.files, holding("new.mp3", "lost.mp3"));
  await waypost.reload();
  await waypost.hasProblems();
});

test("a mirror that asks for a pause gets it, and its episodes are not called missing", async () => {
  const files = Array.from({ length: 20 }, (_, index) => `e${index}.mp3`);
  const [limiting, other] = [await startMirror(), await startMirror({})];
  limiting.serve = (_request, response) => response.writeHead(429, { "Retry-After": "600" }).end();
  const feed = await startFeed(...files.map((file) => item(file)));
  const waypost = await startPodcast([limiting, other], ["--feed", feed.address]);
  await until(() => checked(other).includes("e19.mp3"));
  expect(limiting.checks().length).toBeLessThanOrEqual(4);
  expect(await waypost.problems()).toEqual(["no-files", "rate-limited"]);
});
