import { afterEach, expect, test } from "bun:test";
import { checkRefused } from "../support/check.ts";
import { cleanUp } from "../support/cleanup.ts";
import { freePort } from "../support/http.ts";
import { startLoad } from "../support/load.ts";
import { startMirror } from "../support/mirrors.ts";
import { openSocket } from "../support/proxy.ts";
import { until } from "../support/wait.ts";
import { startWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

test("an upgrade under load drops no request, on the public port or the admin port", async () => {
  const [a, b] = [await startMirror(), await startMirror()];
  const ports = ["--reuse-port", "--port", String(await freePort()), "--api-port", String(await freePort())];
  const old = await startWaypost(["--nodes", a.url, ...ports]);
  // Connections that are new at the very moment are left out: the kernel decides their fate, by tcp_migrate_req.
  const loads = [
    startLoad(old.port, { status: 302, kept: 16, fresh: 0 }),
    startLoad(old.apiPort, { status: 200, path: "/info", fresh: 0 }),
  ];
  const request = (path) => `GET ${path} HTTP/1.1\r\nHost: localhost\r\n\r\n`;
  const idle = await openSocket(old.port, request("/first.mp3"));
  await idle.heard("/first.mp3");
  for (const load of loads) await load.flows();
  const next = await startWaypost(["--nodes", b.url, ...ports]);
  old.signal("SIGTERM");
  await old.logged(/stopping/);
  await loads[0].flows();

  // As if it had been on its way when the old process began to stop.
  idle.write(request("/late.mp3"));
  await idle.heard(`${a.url}/late.mp3`);
  expect(idle.text).toMatch(/^connection: close/im);
  const newcomers = startLoad(next.port, { status: 302, kept: 0 });
  await until(() => old.code === 0, "the old process to end");
  for (const load of [...loads, newcomers]) {
    await load.flows();
    expect(await load.stop()).toEqual([]);
  }
  expect((await next.get("/a.mp3")).headers.get("location")).toBe(`${b.url}/a.mp3`);
});

test("a port is shared only when both processes ask for it", async () => {
  const nodes = ["--nodes", (await startMirror()).url];
  const join = ({ port }, ...flags) => startWaypost([...nodes, "--port", String(port), ...flags]);
  await expect(join(await startWaypost(nodes), "--reuse-port")).rejects.toThrow("or without --reuse-port");
  await expect(join(await startWaypost([...nodes, "--reuse-port"]))).rejects.toThrow("the port is in use");
});

test.each(["proxy", "replicate"])("%s mode refuses --reuse-port", (mode) => {
  const args = ["--nodes", "http://127.0.0.1:1", "--mode", mode, "--reuse-port"];
  return checkRefused({ args }, "--reuse-port: is for redirect mode only");
});
