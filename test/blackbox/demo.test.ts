import { afterEach, expect, test } from "bun:test";
import { readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { cleanUp, defer, folder } from "../support/cleanup.ts";
import { freePort, startServer } from "../support/http.ts";
import { testWith } from "../support/programs.ts";
import { until } from "../support/wait.ts";
import { runWaypost, spawnWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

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
  return Object.assign(demo, { url: urlOf("Waypost"), archive: urlOf("archive"), mirrors });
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

test("it prints the dashboard's URL, where a trickle of downloads shows", async () => {
  const demo = await startDemo();
  const [dashboard] = /http\S+\/$/m.exec(demo.stdout);
  expect(await (await get(dashboard)).text()).toContain("<title>Waypost</title>");
  await until(async () => {
    const { results } = await (await get(`${dashboard}downloads`)).json();
    return results.length > 1 && results[0].downloads > 2;
  });
  expect(demo.stderr).not.toMatch(/WARN|ERROR/);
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
  for (const line of demo.stdout.match(/curl .*/g)) {
    const curl = Bun.spawn(["sh", "-c", `${line} -sSf`], { cwd, env: { PATH: process.env.PATH } });
    answers.push(await curl.stdout.text());
    expect([line, await curl.exited]).toEqual([line, 0]);
  }
  expect(answers.filter((answer) => answer.startsWith("HTTP/1.1 302"))).toHaveLength(3);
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
