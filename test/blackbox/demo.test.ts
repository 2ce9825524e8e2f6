import { afterAll, afterEach, expect, test } from "bun:test";
import { readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { closeBrowser, openDashboard } from "../support/browser.ts";
import { cleanUp, defer, folder } from "../support/cleanup.ts";
import { freePort, startServer, startTcpServer } from "../support/http.ts";
import { testWith } from "../support/programs.ts";
import { until } from "../support/wait.ts";
import { runWaypost, spawnWaypost } from "../support/waypost.ts";

afterEach(cleanUp);
afterAll(closeBrowser);

const EPISODE = "/shows/episode-2.wav";
const get = (url, init) => fetch(url, { redirect: "manual", proxy: false, ...init });

async function startDemo(args = ["--port", "0"], options = {}) {
  const demo = spawnWaypost(["demo", ...args], { ...options, env: { TMPDIR: folder(), ...options.env } });
  await until(
    () => demo.stdout.includes("Ctrl-C"),
    () => `the demo to start:\n${demo.stderr}`,
  );
  const urlOf = (name) => new RegExp(`^ +${name} +(http\\S+)`, "m").exec(demo.stdout)[1];
  const mirrors = [1, 2, 3].map((number) => urlOf(`mirror ${number}`));
  const [dashboard] = /http\S+\/$/m.exec(demo.stdout);
  const rows = async (path) => (await (await get(dashboard + path)).json()).results;
  return Object.assign(demo, {
    url: urlOf("Waypost"),
    archive: urlOf("archive"),
    feed: urlOf("feed"),
    mirrors,
    dashboard,
    rows,
  });
}

test("the episode comes from the two mirrors that have it, and the old one from the archive", async () => {
  const { url, mirrors, archive } = await startDemo();
  expect((await get(mirrors[2] + EPISODE)).status).toBe(404);
  const seen = new Set();
  let asked = 0;
  await until(async () => seen.add((await get(url + EPISODE)).headers.get("location")).size > 1 && ++asked > 50);
  expect(seen).toEqual(new Set([mirrors[0] + EPISODE, mirrors[1] + EPISODE]));
  expect((await get(`${url}/shows/episode-1.wav`)).headers.get("location")).toBe(`${archive}/shows/episode-1.wav`);
});

test("it has a made-up history, says so, and plays listeners who count; nothing is wrong", async () => {
  const demo = await startDemo();
  expect(demo.stdout).toContain("made up");
  expect(await (await get(demo.dashboard)).text()).toContain("<title>Waypost</title>");
  await until(async () => (await demo.rows("episodes")).length > 0);
  const episodes = await demo.rows("episodes");
  expect(episodes[0]).toMatchObject({ title: "The last ferry of the day", first_7_days: null });
  expect(episodes.at(-1).first_30_days).toBeGreaterThan(episodes.at(-1).first_7_days);
  expect((await demo.rows("downloads?by=day")).length).toBeGreaterThan(30);
  // Only the live listeners have no country.
  await until(
    async () => (await demo.rows("downloads?by=country")).find(({ key }) => key === "unknown")?.downloads > 2,
  );
  expect((await demo.rows("downloads?by=app")).map(({ key }) => key)).not.toContain("unknown");
  expect((await (await get(`${demo.dashboard}problems`)).json()).data.results).toEqual([]);
  expect(demo.stderr).not.toMatch(/WARN|ERROR/);
});

testWith("chromium")("its dashboard says that the figures are made up, also on paper", async () => {
  const page = await openDashboard((await startDemo()).dashboard);
  await page.reads(page.card("Episodes"), "The lighthouse that moved");
  await page.expectFit("demo");
  await page.emulateMedia({ media: "print" });
  await page.reads(page.locator("main"), /^These figures are made up.* Episodes .* Left out (?!.*Nodes)/);
  await page.expectClean();
});

test("every enclosure of its feed goes through Waypost, and has the length that the feed gives", async () => {
  const demo = await startDemo();
  const feed = await (await get(demo.feed)).text();
  const enclosures = [...feed.matchAll(/<enclosure url="(.*?)" length="(.*?)"/g)];
  expect(enclosures).toHaveLength(9);
  for (const [, url, length] of enclosures) {
    expect(url).toStartWith(`${demo.url}/`);
    expect((await (await get(url, { redirect: "follow" })).bytes()).length).toBe(Number(length));
  }
  const cover = await (await get(/<itunes:image href="(.*?)"/.exec(feed)[1])).bytes();
  expect(Buffer.from(cover).toString("latin1", 1, 4)).toBe("PNG");
});

testWith("gpo")("gPodder subscribes to its feed and fetches an episode, which is one download", async () => {
  const [demo, home, strays] = [await startDemo(), folder(), []];
  // Anything that is not for the demo would go to this proxy.
  const outside = await startTcpServer((socket) => strays.push(socket.destroy()));
  const proxies = { http_proxy: outside.url, https_proxy: outside.url, no_proxy: "127.0.0.1" };
  const env = { PATH: process.env.PATH, HOME: home, GPODDER_HOME: home, ...proxies };
  for (const args of [
    ["subscribe", demo.feed],
    ["download", demo.feed, `waypost-demo:${EPISODE}`],
  ]) {
    const gpo = Bun.spawn(["gpo", ...args], { env, stdin: "ignore", stderr: "pipe" });
    defer(() => gpo.kill());
    const [output, errors, code] = await Promise.all([gpo.stdout.text(), gpo.stderr.text(), gpo.exited]);
    expect(code, output + errors).toBe(0);
  }
  const saved = readdirSync(home, { recursive: true }).filter((path) => path.endsWith(".wav"));
  const episode = Buffer.from(await (await get(demo.archive + EPISODE)).arrayBuffer());
  expect(saved.map((path) => readFileSync(join(home, path)).equals(episode))).toEqual([true]);
  expect((await demo.rows("downloads?by=app")).find(({ key }) => key === "gPodder")).toMatchObject({ downloads: 1 });
  expect(strays.length).toBe(0);
});

test("a mirror serves a sound WAV file, whole, to HEAD and in ranges", async () => {
  const url = (await startDemo()).mirrors[0] + EPISODE;
  const wav = Buffer.from(await (await get(url)).arrayBuffer());
  const size = wav.length;
  expect([wav.toString("latin1", 0, 4), wav.toString("latin1", 8, 16)]).toEqual(["RIFF", "WAVEfmt "]);
  expect([wav.readUInt32LE(4), wav.readUInt32LE(40)]).toEqual([size - 8, size - 44]);
  expect(new Set(wav.subarray(44)).size).toBeGreaterThan(200);

  const { headers } = await get(url, { method: "HEAD" });
  expect([headers.get("content-length"), headers.get("content-type")]).toEqual([String(size), "audio/wav"]);
  for (const [range, start, end] of [
    ["100-199", 100, 200],
    ["1000-", 1000, size],
    ["-10", size - 10, size],
    ["5-99999999", 5, size],
  ]) {
    const part = await get(url, { headers: { range: `bytes=${range}` } });
    expect([part.status, part.headers.get("content-range")]).toEqual([206, `bytes ${start}-${end - 1}/${size}`]);
    expect(wav.subarray(start, end).equals(await part.bytes())).toBe(true);
  }
  expect((await get(url, { headers: { range: `bytes=${size}-` } })).status).toBe(416);
});

testWith("curl")("every curl line that it prints works", async () => {
  const demo = await startDemo();
  const cwd = folder();
  const answers = [];
  for (const line of demo.stdout.match(/(?<=^ +)curl .*/gm)) {
    const curl = Bun.spawn(["sh", "-c", `${line} -sSf`], { cwd, env: { PATH: process.env.PATH } });
    answers.push(await curl.stdout.text());
    expect([line, await curl.exited]).toEqual([line, 0]);
  }
  expect(answers.filter((answer) => answer.startsWith("HTTP/1.1 302"))).toHaveLength(3);
  expect((await demo.rows("downloads?by=app")).find(({ key }) => key === "Castro")).toMatchObject({ downloads: 1 });
  expect(readFileSync(join(cwd, "episode-2.wav"), "latin1")).toStartWith("RIFF");
});

test("it ignores the user's file, nodes, stats URL and host, and honours --port", async () => {
  const [theirs, port] = [await startServer(), await freePort()];
  const demo = await startDemo(["--port", String(port), "--stats", theirs.url, "--host", "0.0.0.0"], {
    cwd: folder({ "waypost.yml": "not: [valid" }),
    env: { WAYPOST_NODES: theirs.url, WAYPOST_STATS: theirs.url, STATS: theirs.url, WAYPOST_MODE: "proxy" },
  });
  expect((await get(demo.url + EPISODE)).status).toBe(302);
  expect(await demo.stop()).toBe(0);
  expect(demo.stderr).toContain(`address=127.0.0.1:${port}`);
  expect(demo.stderr).toContain("--stats: has no effect in the demo");
  expect(theirs.requests).toEqual([]);
});

test("it takes a free port when 7070 is busy, but not when the busy port was asked for", async () => {
  const holder = createServer();
  defer(() => holder.close());
  // If something else holds it, that may let go at any moment, so the port is only judged when held here.
  const isHeld = await new Promise((done) =>
    holder.on("error", () => done(false)).listen(7070, "127.0.0.1", () => done(true)),
  );
  const demo = await startDemo([]);
  if (isHeld) expect(demo.url).not.toEndWith(":7070");
  expect((await get(demo.url + EPISODE)).status).toBe(302);

  const refused = await runWaypost(["demo", "--port", new URL(demo.url).port]);
  expect([refused.code, refused.stderr]).toEqual([1, expect.stringContaining("the port is in use")]);
});

test.each(["SIGINT", "SIGTERM"])("%s ends it with 0, and it leaves no file", async (signal) => {
  const temporary = folder();
  const demo = await startDemo(undefined, { env: { TMPDIR: temporary } });
  await (await fetch(demo.url + EPISODE, { proxy: false })).bytes();
  expect(readdirSync(temporary)).toEqual([expect.stringMatching(/^waypost-demo-/)]);
  expect(await demo.stop(signal)).toBe(0);
  expect([...readdirSync(demo.cwd), ...readdirSync(temporary)]).toEqual([]);
});
