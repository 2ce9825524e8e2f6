import { afterEach, expect, test } from "bun:test";
import { cleanUp, folder } from "../support/cleanup.ts";
import { startServer } from "../support/http.ts";
import { startMirror, startRedirector } from "../support/mirrors.ts";
import { until } from "../support/wait.ts";
import { startWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

const rlbFile = (mirrors, rest = "") => `services:
  podcast:
${mirrors.map(({ url }) => `    - {server: ${url}, ping: /ping, method: HEAD, weight: 1}`).join("\n")}
no_node:
  message: <h1>Nothing is on air</h1>
${rest}`;

test("rlb's ping, status, bench and no_node page", async () => {
  const [good, flaky] = [await startMirror(), await startMirror()];
  const waypost = await startRedirector(rlbFile([good, flaky]), ["-r", "50ms"]);
  const answer = async (path) => {
    const response = await waypost.get(path);
    return [response.status, await response.text()];
  };
  expect(await answer("/ping")).toEqual([200, "pong"]);
  expect(await answer("/api/v1/ping")).toEqual([200, "pong"]);
  expect(await waypost.where("/ping", {}, "HEAD")).toBe(200);
  expect(await answer("/api/v1/status")).toEqual([200, '{"status":"ok"}']);

  const idle = { requests: 0, requests_sec: 0, average_resp_time: 0, min_resp_time: 0, max_resp_time: 0 };
  expect(await (await waypost.get("/api/v1/bench")).json()).toEqual({ "1min": idle, "5min": idle, "15min": idle });
  await waypost.origins("/podcast?url=/a.mp3");
  for (const span of Object.values(await (await waypost.get("/api/v1/bench")).json())) {
    const times = [span.min_resp_time, span.average_resp_time, span.max_resp_time];
    expect(span.requests).toBe(40);
    expect(times).toEqual(times.map(Math.floor).sort((a, b) => a - b));
    expect(Math.min(span.requests_sec, span.max_resp_time)).toBeGreaterThan(0);
  }

  flaky.pingStatus = 500;
  await waypost.logged(/node is down/);
  expect(await answer("/api/v1/status")).toEqual([417, `{"status":"failed","hosts":["${flaky.url}"]}`]);

  await good.stop();
  await until(async () => (await waypost.where("/podcast")) === 404);
  for (const path of ["/podcast?url=/a.mp3", "/api/v1/jump/podcast", "/api/v1/jump/other?url=/a.mp3", "/other", "/"]) {
    expect(await answer(path)).toEqual([404, "<h1>Nothing is on air</h1>"]);
    expect((await waypost.get(path)).headers.get("content-type")).toBe("text/html; charset=utf-8");
  }
});

test("a request that comes before the first ping is back waits for the first healthy node", async () => {
  const held = [];
  const slow = await startServer((_request, response) => held.push(response));
  const silent = await startServer(() => {});
  const waypost = await startWaypost(["-t", "40s"], { cwd: folder({ "rlb.yml": rlbFile([silent, slow]) }) });
  const early = waypost.get("/podcast?url=/a.mp3");
  await waypost.get("/ping");
  (await until(() => held[0])).end();
  expect((await early).headers.get("location")).toBe(`${slow.url}/a.mp3`);
});

test("the other healthy nodes come before the failback", async () => {
  const mirrors = [await startMirror({}), await startMirror({ "/new.mp3": "x" }), await startMirror({})];
  const failback = await startMirror({});
  const waypost = await startRedirector(rlbFile(mirrors, `failback: ${failback.url}/archive/`));
  expect(await waypost.origins("/podcast?url=/new.mp3")).toEqual([mirrors[1].url]);
  expect(await waypost.where("/podcast?url=/old.mp3")).toBe(`${failback.url}/archive/old.mp3`);
  // It is pinged, and asked about that file afterwards, for the counts.
  await until(() => failback.requests.length === 2);
  expect(failback.requests.map(({ url }) => url).sort()).toEqual(["/archive/", "/archive/old.mp3"]);
});

test("with every node down, the failback serves the files that it has", async () => {
  const [mirror, failback] = [await startMirror(), await startMirror({ "/old.mp3": "x" })];
  await mirror.stop();
  const waypost = await startRedirector(rlbFile([mirror], `failback: ${failback.url}`));
  expect(await waypost.origins("/podcast?url=/old.mp3")).toEqual([failback.url]);
  expect(await waypost.where("/podcast?url=/new.mp3")).toBe(404);
  expect(failback.checks().map(({ url }) => url)).toEqual(["/old.mp3", "/new.mp3"]);
});

test("SIGTERM finishes a request that is waiting for its file check", async () => {
  const mirror = await startMirror();
  const held = [];
  mirror.serve = (_request, response) => held.push(response);
  const waypost = await startRedirector([mirror], ["--check-files", "-t", "15s"]);
  const open = waypost.where("/a.mp3");
  await until(() => held[0]);
  const exited = waypost.stop();
  await waypost.logged(/stopping/);
  held[0].end();
  expect([await open, await exited]).toEqual([`${mirror.url}/a.mp3`, 0]);
});
