import { afterEach, beforeEach, expect, test } from "bun:test";
import { existsSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { cleanUp, defer, folder } from "../support/cleanup.ts";
import { listener, startCounting } from "../support/counts.ts";
import { startMirror } from "../support/mirrors.ts";
import { FREE_DATABASE } from "../support/mmdb.ts";
import { awayFromMidnight, until } from "../support/wait.ts";
import { runWaypost } from "../support/waypost.ts";

beforeEach(awayFromMidnight);
afterEach(cleanUp);

function openCounts(data) {
  const db = new DatabaseSync(join(data, "counts.db"));
  db.exec("PRAGMA busy_timeout = 10000");
  defer(() => db.close());
  return db;
}

test("requests and downloads are counted by file, day, node, service and country", async () => {
  const [mirror, failback] = [await startMirror({ "/ep%201.mp3": "x", "/ep%201.mp3?t=9": "x" }), await startMirror()];
  const config = `services:\n  pod:\n    - ${mirror.url}\n  talk:\n    - ${mirror.url}\nfailback: ${failback.url}`;
  const waypost = await startCounting(config, folder(), ["--geoip", FREE_DATABASE]);
  const german = listener("53.1.1.1");
  await waypost.where("/pod/ep%201.mp3", german, "HEAD");
  for (let part = 0; part < 10; part++) await waypost.where("/pod/ep%201.mp3", { ...german, Range: `bytes=${part}-` });
  expect(await (await waypost.api("/downloads?by=file")).json()).toEqual({
    results: [{ key: "ep 1.mp3", requests: 11, downloads: 1 }],
  });
  await waypost.where("/pod?url=/ep+1.mp3%3Ft=9", german);
  await waypost.where("/pod/ep%201.mp3", listener("53.1.1.1", "curl/8.5.0"));
  await waypost.where("/pod/ep%201.mp3", listener("90.1.1.1"), "HEAD");
  await waypost.where("/talk/old.mp3", listener("10.0.0.1"));
  for (const uncounted of ["/none/a.mp3", "/ping", "/api/v1/mirrors/pod?url=/old.mp3"]) await waypost.where(uncounted);

  const today = new Date().toISOString().slice(0, 10);
  expect(await waypost.counts("by=file")).toEqual({ "ep 1.mp3": [14, 2], "old.mp3": [1, 1] });
  expect(await waypost.counts("by=service")).toEqual({ pod: [14, 2], talk: [1, 1] });
  expect(await waypost.counts("by=node")).toEqual({ [mirror.url]: [14, 2], [failback.url]: [1, 1] });
  expect(await waypost.counts("by=country&from=&to=")).toEqual({ DE: [13, 2], FR: [1, 0], unknown: [1, 1] });
  expect(await waypost.counts(`by=day&from=${today}&to=${today}`)).toEqual({ [today]: [15, 3] });
  expect(await waypost.counts("by=file&service=talk")).toEqual({ "old.mp3": [1, 1] });
  expect([await waypost.counts("to=2020-01-01"), await waypost.counts("from=2999-01-01")]).toEqual([{}, {}]);
});

test("probes, HEAD, a site's own files and crawlers are left out, each by its rule, and stay requests", async () => {
  const waypost = await startCounting([await startMirror()], folder());
  const app = listener("198.51.100.1");
  for (const Range of ["bytes=0-0", "bytes=0-1"]) await waypost.where("/probed.iso", { ...app, Range });
  for (const Range of ["bytes=0-1", "bytes=0-10", "bytes=0-"]) await waypost.where("/a.iso", { ...app, Range });
  for (const path of ["/favicon.ico", "/robots.txt", "/docs/robots.txt"]) await waypost.where(path, app);
  await waypost.where("/a.iso", app, "HEAD");
  for (const agent of ["Googlebot/2.1", "curl/8.5.0", "Wget/1.21", ""])
    await waypost.where("/a.iso", listener("198.51.100.1", agent));

  expect(await waypost.counts("by=left_out")).toEqual({
    probe: [3, 0],
    site_file: [2, 0],
    head: [1, 0],
    crawler: [1, 0],
  });
  expect(Object.entries(await waypost.counts("by=file"))).toEqual([
    ["a.iso", [8, 4]],
    ["docs/robots.txt", [1, 1]],
    ["probed.iso", [2, 0]],
    ["favicon.ico", [1, 0]],
    ["robots.txt", [1, 0]],
  ]);
  expect(await waypost.counts("by=service")).toEqual({ default: [13, 5] });
  expect([await waypost.counts("by=app"), await waypost.counts("by=device")]).toEqual([{}, {}]);
});

test("a file that nobody has is redirected, and left out once the failback has said so", async () => {
  const [mirror, failback] = [await startMirror({}), await startMirror({ "/old.mp3": "x" })];
  const waypost = await startCounting([mirror], folder(), ["--failback", failback.url]);
  for (const path of ["/typo.mp3", "/typo.mp3", "/wp-login.php", "/old.mp3"])
    expect(await waypost.where(path)).toBe(failback.url + path);
  await until(async () => (await waypost.counts("by=service")).default?.[0] === 4);
  expect(await waypost.counts("by=file")).toEqual({ "old.mp3": [1, 1], "typo.mp3": [2, 0], "wp-login.php": [1, 0] });
  expect(await waypost.counts("by=left_out")).toEqual({ missing: [3, 0] });
});

test("an IPv6 client is its /64, and file= narrows the days to one file", async () => {
  const waypost = await startCounting([await startMirror()], folder());
  for (const host of ["::1", "::2", ":a:b:c:d", ":a::", "::ffff"])
    await waypost.where("/one%20.mp3", listener(`2001:db8:0:7${host}`));
  const others = ["2001:db8:0:7::1", "2001:db8:0:8::1", "64:ff9b::c633:6401", "64:ff9b::c633:6402"];
  for (const address of others) await waypost.where("/four.mp3", listener(address));
  const today = new Date().toISOString().slice(0, 10);
  expect(await waypost.counts("by=day&file=one+.mp3")).toEqual({ [today]: [5, 1] });
  expect(await waypost.counts("by=day&file=/four.mp3")).toEqual({ [today]: [4, 4] });
  expect(await waypost.counts("by=service&file=four.mp3")).toEqual({ default: [4, 4] });
  expect(await waypost.counts("by=day&file=none.mp3")).toEqual({});
});

test("a download stays one across a restart, a kill and two processes, and no client is stored", async () => {
  const [mirror, data] = [await startMirror(), join(folder(), "data")];
  const first = await startCounting([mirror], data);
  await first.where("/a.mp3", listener("198.51.100.1"));
  expect(await first.stop()).toBe(0);

  const pair = await Promise.all([startCounting([mirror], data), startCounting([mirror], data)]);
  for (let index = 1; index <= 100; index++) {
    await Promise.all(pair.map((waypost) => waypost.where("/a.mp3", listener(`198.51.100.${index}`))));
  }
  await until(async () => (await pair[0].counts("by=file"))["a.mp3"][0] === 201);
  await Promise.all(pair.map((waypost) => waypost.stop("SIGKILL")));
  const stored = readdirSync(data).map((name) => readFileSync(join(data, name), "latin1"));
  expect(stored.join("")).not.toMatch(/198\.51\.100|AntennaPod/);
  expect([data, join(data, "counts.db")].map((path) => statSync(path).mode & 0o777)).toEqual([0o700, 0o600]);

  const last = await startCounting([mirror], data);
  await last.where("/a.mp3", listener("198.51.100.7"));
  expect(await last.counts("by=file")).toEqual({ "a.mp3": [202, 100] });
});

test("crawlers make requests but no downloads, by the built-in rule and by either OPAWG format", async () => {
  const mirror = await startMirror();
  const agents = ["Mozilla/5.0 (compatible; Googlebot/2.1)", "Harvest/1", "Wget/1.21", "Player/2"];
  const lists = [
    { entries: [{ name: "Harvest", pattern: "^Harvest/", examples: [] }] },
    [
      { user_agents: ["^Harvest/"], bot: true },
      { user_agents: ["^Player/"], app: "Player" },
    ],
  ];
  for (const list of lists) {
    const file = join(folder({ "bots.json": `\uFEFF${JSON.stringify(list)}` }), "bots.json");
    const waypost = await startCounting([mirror], folder(), ["--bots-file", file]);
    for (const [index, agent] of agents.entries()) await waypost.where(`/n${index}`, { "User-Agent": agent });
    expect(await waypost.counts("by=file")).toEqual({ n0: [1, 0], n1: [1, 0], n2: [1, 1], n3: [1, 1] });
  }
});

test("the answer is paged, its CSV runs no formula, and bad parameters are named", async () => {
  const waypost = await startCounting([await startMirror()], folder());
  for (const name of ["=1+2", '@a,"b"', "a;-b", "s%C3%B8%0D%0A=x"]) await waypost.where(`/${name}`);
  await waypost.where("/=1+2");
  const response = await waypost.api("/downloads?format=csv");
  expect(response.headers.get("content-type")).toBe("text/csv; charset=utf-8");
  expect(Buffer.from(await response.arrayBuffer()).toString()).toBe(
    `\uFEFFfile,requests,downloads\r\n"'=1+2",2,1\r\n"'@a,""b""",1,1\r\n"a;'-b",1,1\r\n"sø\\u000d\\u000a=x",1,1\r\n`,
  );

  const page = await waypost.api("/downloads?limit=3");
  expect([page.headers.get("link"), (await page.json()).next]).toEqual(['<?limit=3&after=3>; rel="next"', 3]);
  expect(Object.keys(await waypost.counts("limit=3&after=3"))).toEqual([expect.stringContaining("sø")]);
  for (const query of [
    "by=key",
    "from=2026-02-30",
    "to=now",
    "file=a.mp3&by=country",
    "limit=0",
    "after=-1",
    "format=xml",
    "from=2026-02-02&to=2026-02-01",
  ]) {
    const { data } = await (await waypost.api(`/downloads?${query}`)).json();
    expect(data).toMatchObject({ error: 400, info: expect.stringMatching(`^${query.split("=")[0]}: `) });
  }
});

test("redirects go on while another program holds the database, and are counted afterwards", async () => {
  const [mirror, data] = [await startMirror(), folder()];
  const waypost = await startCounting([mirror], data);
  await waypost.where("/a.mp3");
  await waypost.counts("by=file");
  const db = openCounts(data);
  db.exec("BEGIN IMMEDIATE");
  await waypost.where("/a.mp3");
  const blocked = waypost.counts("by=file");
  expect(await waypost.origins("/a.mp3")).toEqual([mirror.url]);
  db.exec("COMMIT");
  await blocked;
  expect(await waypost.counts("by=file")).toEqual({ "a.mp3": [42, 1] });
});

test("a damaged database fails no redirect, and counting resumes once it is moved away", async () => {
  const [mirror, data] = [await startMirror(), folder({ "counts.db": "not a database ".repeat(100) })];
  const waypost = await startCounting([mirror], data);
  expect(await waypost.origins("/a.mp3")).toEqual([mirror.url]);
  await waypost.logged(/cannot store counts.*counts\.db.*not a database/);
  expect((await waypost.api("/downloads")).status).toBe(503);
  rmSync(join(data, "counts.db"));
  await waypost.where("/b.mp3");
  expect(await waypost.counts("by=file")).toEqual({ "b.mp3": [1, 1] });
  await waypost.logged(/counts are being stored again/);
  expect(waypost.stderr.match(/cannot store counts/g)).toHaveLength(1);
});

test("a newer database and a bad --bots-file stop start-up", async () => {
  const cwd = folder({
    shape: "{}",
    syntax: "{",
    pattern: '{"entries":[{"pattern":"("}]}',
    comma: '{"entries":[\n{"pattern":"a"},\n]}',
  });
  openCounts(cwd).exec("PRAGMA user_version = 3");
  const start = (...args) =>
    runWaypost(["--nodes", "http://127.0.0.1:1", "--host", "127.0.0.1", "--port", "0", "--data", ".", ...args], {
      cwd,
    });
  expect(await start()).toMatchObject({ code: 1, stderr: expect.stringMatching(/^waypost: .*newer Waypost.*\n$/) });
  for (const name of ["absent", "shape", "syntax", "pattern"]) {
    const stderr = expect.stringMatching(`^waypost: --bots-file: cannot use ${name}: .*\n$`);
    expect(await start("--bots-file", name)).toMatchObject({ code: 1, stderr });
  }
  expect((await start("--bots-file", "comma")).stderr).toContain("comma: line 2: remove the comma before ]");
});

test("--counts-days 0 counts nothing", async () => {
  const data = folder();
  const waypost = await startCounting([await startMirror()], data, ["--counts-days", "0"]);
  await waypost.where("/a.mp3");
  expect([(await waypost.api("/downloads")).status, existsSync(join(data, "counts.db"))]).toEqual([404, false]);
});
