import { afterEach, expect, test } from "bun:test";
import { execFileSync } from "node:child_process";
import { rmSync, writeFileSync } from "node:fs";
import { open } from "node:fs/promises";
import { join } from "node:path";
import { cleanUp, folder } from "../support/cleanup.ts";
import { freePort, startServer } from "../support/http.ts";
import { MODES, startLoad } from "../support/load.ts";
import { startMirror } from "../support/mirrors.ts";
import { withAdmin } from "../support/proxy.ts";
import { until } from "../support/wait.ts";
import { runWaypost, spawnWaypost, startWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

const file = (nodes, more = "") => `services:\n  default:\n${nodes.map(({ url }) => `    - ${url}\n`).join("")}${more}`;

async function start(text, args = [], cwd = folder()) {
  const write = (content) => writeFileSync(join(cwd, "waypost.yml"), content);
  write(text);
  const waypost = withAdmin(await startWaypost(["--api-port", "0", ...args], { cwd }));
  waypost.write = write;
  waypost.reload = (content) => {
    write(content);
    return waypost.call("POST", "/reload");
  };
  waypost.place = async () => (await waypost.get("/a.mp3")).headers.get("location");
  return waypost;
}

test.each(MODES)("SIGHUP changes the nodes in %s mode, and drops no request", async (mode, status) => {
  const [a, b] = [await startMirror(), await startMirror()];
  const waypost = await start(file([a]), ["--mode", mode, "--ping", "off"]);
  const load = startLoad(waypost.port, { status });
  await load.flows();
  waypost.write(file([b]));
  waypost.signal("SIGHUP");
  await waypost.logged(/reloaded/);
  await load.flows();
  expect(await load.stop()).toEqual([]);
  const response = await waypost.get("/last.mp3");
  if (mode === "redirect") expect(response.headers.get("location")).toBe(`${b.url}/last.mp3`);
  else expect(b.requests.at(-1).url).toBe("/last.mp3");
});

test("nodes that stay keep their health and what the file check learnt", async () => {
  const [good, bad, spare] = [await startMirror(), await startMirror(), await startMirror()];
  bad.pingStatus = 500;
  const options = "check_files: on\ncheck_ttl: 1h\nrefresh: 1h\n";
  const waypost = await start(file([good, bad], options));
  await waypost.logged(/node is down/);
  expect(await waypost.place()).toBe(`${good.url}/a.mp3`);
  // Only what was remembered can keep it out now.
  bad.pingStatus = 200;
  const answer = await waypost.reload(`${file([good, bad])}  other:\n    - ${spare.url}\n${options}`);
  expect(answer).toEqual({ status: 200, success: true, warnings: [], needs_restart: [] });
  for (let count = 0; count < 20; count++) expect(await waypost.place()).toBe(`${good.url}/a.mp3`);
  expect(good.checks()).toHaveLength(1);
  expect((await waypost.get("/other/b.mp3")).headers.get("location")).toBe(`${spare.url}/b.mp3`);
});

test("a URL in demand follows a reload that gives it another service, or reorders the mirrors", async () => {
  const [full, empty, other] = [await startMirror(), await startMirror({}), await startMirror()];
  const options = "check_files: on\ncheck_ttl: 1h\nping: off\n";
  const waypost = await start(file([full, empty], options));
  const expectAlways = async (location) => {
    for (let count = 0; count < 20; count++) {
      expect((await waypost.get("/shows/a.mp3")).headers.get("location")).toBe(location);
    }
  };
  await expectAlways(`${full.url}/shows/a.mp3`);
  await waypost.reload(file([empty, full], options));
  await expectAlways(`${full.url}/shows/a.mp3`);
  await waypost.reload(`${file([full])}  shows:\n    - ${other.url}\n${options}`);
  await expectAlways(`${other.url}/a.mp3`);
});

test("a broken, empty or missing file is reported and changes nothing", async () => {
  const [a, b] = [await startMirror(), await startMirror()];
  const waypost = await start(file([a]));
  const answer = await waypost.reload(file([b], "refresh: soon\nrise: 0\n"));
  expect([answer.status, answer.success]).toEqual([409, false]);
  expect(answer.info).toMatch(/^waypost.yml:4: refresh: expected .*\nwaypost.yml:5: rise: expected/);
  for (const text of ["services: [", ""]) expect((await waypost.reload(text)).status).toBe(409);
  rmSync(join(waypost.cwd, "waypost.yml"));
  waypost.stderr = "";
  waypost.signal("SIGHUP");
  await waypost.logged(/ERROR the reload failed, and changed nothing reason="no nodes/);
  expect(await waypost.place()).toBe(`${a.url}/a.mp3`);
});

test("an option that needs a restart is named and keeps its value, while the rest applies", async () => {
  const [a, b] = [await startMirror(), await startMirror()];
  const waypost = await start(file([a]));
  const changed = file([b], "data: elsewhere\napi_token: s3cret\ntls_cert: c\ntls_key: k\nrefesh: 1s\n");
  for (let round = 0; round < 2; round++) {
    const { warnings, needs_restart } = await waypost.reload(changed);
    expect(needs_restart).toEqual(["data", "tls_cert", "tls_key", "api_token"]);
    expect(warnings).toContain("waypost.yml:4: data: needs a restart; the old value stays until then");
    expect(warnings[0]).toContain("did you mean refresh?");
  }
  expect(await waypost.place()).toBe(`${b.url}/a.mp3`);
  expect(waypost.stderr).toContain("api_token: needs a restart");
  expect(waypost.stderr).not.toContain("s3cret");
});

test("a file for another mode is refused whole", async () => {
  const [a, b] = [await startMirror(), await startMirror()];
  const waypost = await start(file([a]));
  const { status, info } = await waypost.reload(file([b], "mode: proxy\n"));
  expect([status, info]).toEqual([409, "mode: the change from redirect to proxy needs a restart"]);
  expect(await waypost.place()).toBe(`${a.url}/a.mp3`);
});

test("POST /reload is behind the token", async () => {
  const waypost = await start(file([await startMirror()]), ["--api-token", "s3cret"]);
  expect((await waypost.call("POST", "/reload")).status).toBe(401);
  expect((await waypost.api("/reload", { method: "POST", headers: { Authorization: "Bearer s3cret" } })).status).toBe(
    200,
  );
  await waypost.logged(/reloaded/);
});

test("SIGHUP during start-up waits for it, and a pipe is not read again", async () => {
  const mirror = await startMirror();
  const cwd = folder();
  execFileSync("mkfifo", [join(cwd, "pipe")]);
  const waypost = spawnWaypost(["--conf", "pipe", "--host", "127.0.0.1", "--port", "0"], { cwd });
  // This resolves when Waypost has begun to read.
  const pipe = await open(join(cwd, "pipe"), "w");
  waypost.signal("SIGHUP");
  await pipe.writeFile(file([mirror]));
  await pipe.close();
  await waypost.logged(/listening.*pipe is not a regular file/s);
  expect(await waypost.stop()).toBe(0);
});

test("SIGHUP does not end the demo", async () => {
  const demo = await startWaypost(["demo"]);
  demo.signal("SIGHUP");
  expect((await demo.get("/ping")).status).toBe(200);
  expect(await demo.stop()).toBe(0);
});

test("a node that leaves with no backlog is warned of once, as it will miss writes", async () => {
  const [a, b] = [await startServer(), await startServer()];
  const waypost = await start(file([a, b]), ["--mode", "replicate", "--ping", "off"]);
  const { warnings } = await waypost.reload(file([a]));
  expect(warnings).toEqual([expect.stringMatching(`will need seeding consumer=${b.url} .*maintenance`)]);
  expect((await waypost.reload(file([a]))).warnings).toEqual([]);
});

async function leaveBacklog() {
  const [a, b] = [await startServer(), await startServer()];
  const args = ["--mode", "replicate", "--ping", "off", "--api-port", String(await freePort())];
  const first = await start(file([a, b]), args);
  await b.stop();
  const post = async (waypost, path) =>
    expect((await waypost.get(path, { method: "POST", body: "x" })).status).toBe(200);
  await post(first, "/1");
  await post(first, "/2");
  const { warnings } = await first.reload(file([a]));
  expect(warnings.join("\n")).toContain(`entries=2 fix="put the node back, or run: waypost queue discard ${b.url}"`);
  await post(first, "/3");
  await first.stop();
  await b.start();
  const waypost = await start(file([a]), args, first.cwd);
  await waypost.logged(/a backlog is kept.* entries=3/);
  return { a, b, args, waypost, post };
}

test("the backlog of a node that left the file outlives reload and restart, and is delivered on its return", async () => {
  const { a, b, waypost } = await leaveBacklog();
  expect(b.requests).toEqual([]);
  expect((await waypost.reload(file([a, b]))).warnings).toEqual([]);
  await waypost.drained();
  expect(b.requests.map(({ url }) => url)).toEqual(["/1", "/2", "/3"]);
});

test("waypost queue discard deletes such a backlog for good", async () => {
  const { a, b, args, waypost, post } = await leaveBacklog();
  const discard = await runWaypost(["queue", "discard", b.url, ...args], { cwd: waypost.cwd });
  expect([discard.code, discard.stdout]).toEqual([0, expect.stringContaining("3")]);
  expect((await waypost.reload(file([a]))).warnings).toEqual([]);
  await waypost.reload(file([a, b]));
  await post(waypost, "/4");
  await until(() => b.requests.length > 0);
  expect(b.requests.map(({ url }) => url)).toEqual(["/4"]);
});

test("proxy mode's backlog goes to the node that replaces the old one", async () => {
  const [a, b] = [await startServer(), await startServer()];
  await a.stop();
  const waypost = await start(file([a]), ["--mode", "proxy", "--ping", "off"]);
  expect((await waypost.get("/order", { method: "POST", body: "x" })).status).toBe(202);
  await waypost.reload(file([b]));
  await waypost.drained();
  expect(b.requests.map(({ url }) => url)).toEqual(["/order"]);
});
