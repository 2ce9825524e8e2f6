import { afterEach, beforeEach, expect, test } from "bun:test";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { cleanUp, folder } from "../support/cleanup.ts";
import { listener, startCounting } from "../support/counts.ts";
import { releasedData } from "../support/formats.ts";
import { startServer } from "../support/http.ts";
import { startMirror } from "../support/mirrors.ts";
import { awayFromMidnight, until } from "../support/wait.ts";
import { runWaypost } from "../support/waypost.ts";

beforeEach(awayFromMidnight);
afterEach(cleanUp);

const EMPTY_FEED = '<rss version="2.0"><channel><title>Show</title></channel></rss>';
const startFeed = async () => `${(await startServer((_request, response) => response.end(EMPTY_FEED))).url}/feed.xml`;

function agentFiles(appName = "Tunebot") {
  const lists = {
    bots: [{ name: "Harvest", pattern: "^Harvest/" }],
    apps: [{ name: appName, pattern: "^(Tunebot|Harvest|Écoute)/" }],
    libraries: [
      { name: "Fetchlib", pattern: "Fetchlib", category: "bot" },
      { name: "Playlib", pattern: "Playlib" },
    ],
    browsers: [{ name: "Surf", pattern: "Surf/" }],
    devices: [{ name: "Slate", pattern: "Slate", category: "mobile" }],
    referrers: [{ name: "Webtune", pattern: "://webtune\\.test/" }],
  };
  return Object.fromEntries(
    Object.entries(lists).map(([name, entries]) => [`${name}.json`, JSON.stringify({ entries })]),
  );
}

test("on a podcast only listeners' episodes are downloads, while its software service counts curl", async () => {
  const [mirror, data] = [await startMirror(), folder()];
  const config = `services:\n  pod:\n    feed: ${await startFeed()}\n    nodes:\n      - ${mirror.url}\n  iso:\n    - ${mirror.url}`;
  const waypost = await startCounting(config, data);
  const ask = (path, agent) => waypost.where(path, listener("198.51.100.1", agent));
  for (const agent of ["", "atc/1.0 watchOS/9.0", "iTMS", "Spotify/1.0", "curl/8.5.0", "Googlebot/2.1"])
    await ask("/pod/new.mp3", agent);
  for (const file of ["feed.xml", "cover.jpg", "new.mp3", "new.mp3"]) await ask(`/pod/${file}`, "AntennaPod/3.4");
  await ask("/pod/new.mp3", "Podcasts/4025.1 CFNetwork/1568 Darwin/24.0.0");
  await ask("/pod/new.mp3", "Newcomer/1");
  await ask("/iso/cover.jpg", "curl/8.5.0");

  expect(await waypost.counts("by=service")).toEqual({ pod: [12, 3], iso: [1, 1] });
  expect(await waypost.counts("by=file&service=pod")).toEqual({
    "new.mp3": [10, 3],
    "feed.xml": [1, 0],
    "cover.jpg": [1, 0],
  });
  expect(await waypost.counts("by=left_out")).toEqual({
    not_episode: [2, 0],
    empty_agent: [1, 0],
    watch_copy: [1, 0],
    feed_poller: [2, 0],
    crawler: [2, 0],
  });
  expect(await waypost.counts("by=device")).toEqual({
    "Android Phone": [2, 1],
    "Apple iPhone": [1, 1],
    unknown: [1, 1],
  });
  expect(await (await waypost.api("/downloads?by=app&format=csv")).text()).toContain(
    'app,requests,downloads\r\n"AntennaPod",2,1\r\n"Apple Podcasts",1,1\r\n"unknown",1,1\r\n',
  );
  await waypost.stop();
  const stored = readdirSync(data, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const text = stored.map(({ parentPath, name }) => readFileSync(join(parentPath, name), "latin1")).join("");
  expect(text).toContain("AntennaPod");
  expect(text).not.toMatch(/198\.51\.100|AntennaPod\/|Newcomer|CFNetwork/);
});

test("an --agents folder takes the table's place, and its lists are tried in order", async () => {
  const args = ["--feed", await startFeed(), "--agents", folder(agentFiles())];
  const waypost = await startCounting([await startMirror()], folder(), args);
  const agents = [
    "Harvest/1",
    "Fetchlib",
    "NewBot/1 Surf/1",
    "Tunebot/1 Fetchlib Slate",
    "Playlib Surf/1",
    "Surf/1",
    "Overcast/3",
  ];
  for (const agent of [...agents, Buffer.from("Écoute/1").toString("latin1")])
    await waypost.where("/a.mp3", { "User-Agent": agent });
  for (const agent of ["Surf/2", "Playlib"])
    await waypost.where("/a.mp3", { "User-Agent": agent, Referer: "https://webtune.test/a" });
  expect(await waypost.counts("by=left_out")).toEqual({ crawler: [3, 0] });
  expect(await waypost.counts("by=app")).toEqual({
    Tunebot: [2, 2],
    Playlib: [2, 2],
    Surf: [1, 1],
    Webtune: [1, 1],
    unknown: [1, 1],
  });
  expect(await waypost.counts("by=device")).toEqual({ Slate: [1, 1], unknown: [6, 6] });
});

test("an --agents URL is read weekly, and its last good copy outlasts a fault and a restart", async () => {
  const [mirror, data, feed] = [await startMirror(), folder(), await startFeed()];
  let files = agentFiles("First");
  const host = await startServer(({ url }, response) => response.end(files[url.replace("/src/", "")]));
  const start = () => startCounting([mirror], data, ["--feed", feed, "--agents", `${host.url}/src/`]);
  const listen = (waypost, address) => waypost.where("/a.mp3", listener(address, "Tunebot/1"));
  const copy = join(data, "agents.json");
  const changeCopy = (fields) =>
    writeFileSync(copy, JSON.stringify({ ...JSON.parse(readFileSync(copy, "utf8")), ...fields }));

  const first = await start();
  await first.logged(/read the --agents lists/);
  await first.stop();
  const sameWeek = await start();
  await listen(sameWeek, "198.51.100.1");
  expect(await sameWeek.counts("by=app")).toEqual({ First: [1, 1] });
  await sameWeek.stop();
  expect(host.requests).toHaveLength(6);

  changeCopy({ read_at: "2026-01-01T00:00:00.000Z" });
  files = { ...agentFiles("Second"), "devices.json": "<html>" };
  const later = await start();
  const problem = async () =>
    (await (await later.api("/problems")).json()).data.results.find(({ key }) => key === "agents");
  expect((await until(problem)).detail).toMatch(/devices\.json: line 1: .*copy of 2026-01-01 is in use/);
  await listen(later, "198.51.100.2");
  files = agentFiles("Second");
  await until(async () => !(await problem()));
  await listen(later, "198.51.100.3");
  expect(await later.counts("by=app")).toEqual({ First: [2, 2], Second: [1, 1] });
  await later.stop();

  changeCopy({ version: 2 });
  await expect(start()).rejects.toThrow(/exited with 1.*agents\.json was written by a newer Waypost/s);
});

test("counts of format 2 and an agents.json of format 1 are all there", async () => {
  const [data, gone] = [
    releasedData("counts-2"),
    await startServer((_request, response) => response.writeHead(503).end()),
  ];
  const copy = join(data, "agents.json");
  // A copy is used only for the URL that it came from.
  writeFileSync(copy, readFileSync(copy, "utf8").replace("http://127.0.0.1:9482/lists", gone.url));
  const args = ["--feed", await startFeed(), "--agents", gone.url, "--counts-days", "36500"];
  const waypost = await startCounting([await startMirror()], data, args);
  await waypost.where("/ep1.mp3", listener("198.51.100.1", "Tuner/2"));
  expect(await waypost.counts("by=app")).toEqual({ Tuner: [3, 3] });
  expect(await waypost.counts("by=device")).toEqual({ Slate: [2, 2], unknown: [1, 1] });
  expect(await waypost.counts("by=left_out")).toEqual({ crawler: [1, 0] });
});

test("check names a fault in an --agents folder, and hides a feed's secrets", async () => {
  const check = (...args) => runWaypost(["check", "--nodes", "http://127.0.0.1:1", ...args]);
  const { "apps.json": _, ...lacking } = agentFiles();
  expect(await check("--agents", folder(lacking))).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/--agents: cannot use .*apps\.json: it does not exist/),
  });
  expect((await check("--agents", "lists/apps.json")).stderr).toContain("expected the folder that holds");
  const feeds = await check("--feed", "http://127.0.0.1:1/a,b.xml,http://me:hush@127.0.0.1:1/c.xml?key=hush");
  expect(feeds.code).toBe(0);
  expect(feeds.stdout + feeds.stderr).not.toContain("hush");
});
