import { afterEach, expect, test } from "bun:test";
import { execFileSync } from "node:child_process";
import { closeSync, constants, openSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { cleanUp, defer, folder } from "../support/cleanup.ts";
import { MODES } from "../support/load.ts";
import { from, startMirror } from "../support/mirrors.ts";
import { openSocket, startMode, startProxy } from "../support/proxy.ts";
import { until } from "../support/wait.ts";
import { onDeno, ROOT } from "../support/waypost.ts";

afterEach(cleanUp);

const JSON_LOG = ["--log-format", "json"];
const records = (text) => text.trim().split("\n").map(JSON.parse);

test.each(MODES)("%s mode logs each request as JSON, with no query and a shortened address", async (mode, status) => {
  const mirror = await startMirror();
  const waypost = await startMode(mode, [mirror], ["--access-log", "--shorten-addresses", ...JSON_LOG]);
  const headers = { ...from("203.0.113.77"), "User-Agent": 'Pod "catcher"', Authorization: "Bearer s3cret" };
  await (await waypost.get("/shows/a.mp3?token=s3cret", { headers })).text();
  await (await waypost.get("/default?url=%2Fb.mp3%3Ftoken%3Ds3cret", { headers: from("2001:db8:1:2::5") })).text();
  await waypost.stop();
  const [first, second, ...rest] = records(waypost.stdout);
  expect(first).toEqual({
    time: expect.any(String),
    level: "info",
    message: "request",
    client: "203.0.113.0",
    method: "GET",
    path: "/shows/a.mp3",
    status,
    ms: expect.any(Number),
    agent: 'Pod "catcher"',
    ...(mode === "redirect" && { to: `${mirror.url}/shows/a.mp3` }),
  });
  expect([second.client, rest]).toEqual(["2001:db8:1::", []]);
  expect(waypost.stdout + waypost.stderr).not.toMatch(/s3cret|no effect/);
});

test("the access log is off until asked for, and a client's text stays in its field", async () => {
  const cwd = folder({ "waypost.yml": "trusted_proxies: none\n" });
  const waypost = await startMode("redirect", [await startMirror()], ["--check-files"], { cwd });
  await waypost.get("/unlogged.mp3");
  writeFileSync(join(cwd, "waypost.yml"), "trusted_proxies: none\naccess_log: on\n");
  await waypost.call("POST", "/reload");
  await waypost.get("/a%0Ab.mp3", { headers: { ...from("203.0.113.77"), "User-Agent": 'x" status=200\tz' } });
  await until(() => waypost.stdout);
  expect(waypost.stdout).toMatch(
    /^\S+ INFO {2}request client=127.0.0.1 method=GET path=\/a%0Ab.mp3 status=302 ms=[\d.]+ to=\S+ agent="x\\" status=200\\tz"\n$/,
  );
});

test("a client that leaves before its answer is logged as 499", async () => {
  const node = await startMirror();
  node.serve = () => {};
  const waypost = await startProxy([node], ["--access-log"]);
  const socket = await openSocket(waypost.port, "GET /slow HTTP/1.1\r\nHost: localhost\r\n\r\n");
  await until(() => node.requests.length > 0);
  socket.destroy();
  expect(await until(() => waypost.stdout)).toContain("path=/slow status=499");
});

test("a reader that has stalled costs lines, and holds up neither requests nor a stop", async () => {
  const cwd = folder();
  execFileSync("mkfifo", [join(cwd, "pipe")]);
  const reader = openSync(join(cwd, "pipe"), constants.O_RDONLY | constants.O_NONBLOCK);
  defer(() => closeSync(reader));
  const prefix = ["sh", "-c", 'exec "$@" >pipe', "sh"];
  const waypost = await startMode("redirect", [await startMirror()], ["--access-log"], { cwd, prefix });
  const long = "x".repeat(1000);
  const ask = async () => expect((await waypost.get(`/${long}`, { headers: { "User-Agent": long } })).status).toBe(302);
  for (let round = 0; round < 500 && !waypost.stderr.includes("losing"); round++) {
    await Promise.all(Array.from({ length: 20 }, ask));
  }
  await waypost.logged(/the access log is losing lines/);
  expect(await waypost.stop()).toBe(0);
  expect(waypost.stderr).toMatch(/last lines are lost .* lines=[1-9]\d{3}\n/);
});

test("a slow reader gets each line once and whole, and a stop waits for it", async () => {
  // It takes 8 kB ten times a second, so the lines below keep it busy for well over the 2 s that mean a stall.
  const slowReader = "while dd bs=8k count=1 status=none >piece && [ -s piece ]; do cat piece; sleep 0.1; done";
  const prefix = ["bash", "-c", `exec "$@" > >(${slowReader})`, "bash"];
  const waypost = await startMode("redirect", [await startMirror()], ["--access-log"], { prefix });
  const paths = Array.from({ length: 160 }, (_, number) => `/${String(number).padStart(1000, "0")}`);
  for (const path of paths) await waypost.get(path);
  expect(await waypost.stop()).toBe(0);
  const lines = waypost.stdout.trimEnd().split("\n");
  expect(lines.map((line) => /^\S+ INFO +request client=\S+ method=GET path=(\S+) status=302/.exec(line)?.[1])).toEqual(
    paths,
  );
  expect(waypost.stderr).not.toContain("lost");
});

async function startFaulty(mode, fault) {
  const preload = join(ROOT, "test/support/planted-faults.ts");
  const env = { FAULT: fault, BUN_OPTIONS: `--preload ${preload}` };
  // This puts the flag after `deno run`.
  const prefix = onDeno ? ["sh", "-c", 'deno=$1; shift 2; exec "$deno" run --preload "$0" "$@"', preload] : [];
  const waypost = await startMode(mode, [await startMirror()], ["--ping", "off", ...JSON_LOG], { env, prefix });
  waypost.signal("SIGUSR2");
  return waypost;
}

const errorsOf = ({ stderr }) => records(stderr).filter(({ level }) => level === "error");

test.each(MODES.slice(0, 2))("an exception in %s mode's handler is logged, and answered 500", async (mode, status) => {
  const waypost = await startFaulty(mode, "throw");
  await until(() => waypost.stdout.includes("armed"));
  const response = await waypost.get("/a.mp3?token=s3cret");
  expect([response.status, await response.text()]).toEqual([500, "The request could not be handled.\n"]);
  expect((await waypost.get("/a.mp3")).status).toBe(status);
  expect(await waypost.stop()).toBe(0);
  expect(errorsOf(waypost)).toMatchObject([{ message: "a request failed", path: "/a.mp3", reason: "planted\nfault" }]);
});

test("an unhandled rejection is logged, and the server goes on", async () => {
  const waypost = await startFaulty("redirect", "reject");
  await waypost.logged(/planted/);
  expect((await waypost.get("/a.mp3")).status).toBe(302);
  expect(await waypost.stop()).toBe(0);
  expect(errorsOf(waypost)).toMatchObject([{ message: "a task failed unexpectedly" }]);
});

test("an exception outside any request is logged, and stops the server in good order", async () => {
  const waypost = await startFaulty("proxy", "uncaught");
  expect(await waypost.exited).toBe(1);
  expect(records(waypost.stderr).slice(-2)).toMatchObject([{ reason: "planted\nfault" }, { message: "stopping" }]);
});
