import { afterEach, expect, test } from "bun:test";
import { createWaypost } from "../../src/index.ts";
import { cleanUp, defer, folder } from "../support/cleanup.ts";
import { until } from "../support/wait.ts";

afterEach(cleanUp);

// Every test brings its own client, so nothing is sent anywhere.
async function start(config, fetch) {
  const lines = [];
  const waypost = await createWaypost({ ping: "off", ...config }, { fetch, log: (line) => lines.push(line) });
  defer(waypost.close);
  const ask = (path, init, address) => waypost.fetch(new Request(`http://site.test${path}`, init), address);
  return { ...waypost, lines, ask };
}

const proxy = (keys, fetch) => start({ mode: "proxy", nodes: "http://a.test", data: folder(), ...keys }, fetch);
const never = () => new Promise(() => {});

test("a wrong config is refused with the path of each fault", async () => {
  const loop = {};
  loop.again = loop;
  const nodes = [{ server: "http://a.test", weight: -1 }];
  const { message } = await start({ nodes, timeout: () => 5, failbak: "x", x_loop: loop }, never).catch(
    (error) => error,
  );
  expect(message.split("\n").sort()).toEqual([
    'config.nodes[0].weight: expected a number from 0 to 1000000000, got "-1"',
    "config.timeout: expected text, a number, a boolean, an array or a plain object",
    "config.x_loop.again: holds itself",
    "warning: config.failbak: unknown, and ignored; did you mean failback?",
  ]);
  for (const config of [undefined, {}, { nodes: [] }]) await expect(createWaypost(config)).rejects.toThrow("no nodes");
  await expect(proxy({ data: undefined }, never)).rejects.toThrow("config.data: proxy mode keeps a queue");
});

test("a listener's options draw a warning, and a closed Waypost says 503", async () => {
  const waypost = await start({ nodes: [new URL("http://a.test")], port: 80, tls_cert: "absent" }, never);
  expect(waypost.lines.join("\n")).toMatch(/config.port: has no effect.*\n.*config.tls_cert: has no effect/);
  // A server that is handed `fetch` itself passes its own object.
  expect((await waypost.ask("/a", {}, { port: 1 })).headers.get("location")).toBe("http://a.test/a");
  await waypost.close();
  expect((await waypost.ask("/a")).status).toBe(503);
});

test("a POST is queued after a refusal, but never repeated after an unknown failure or a time-out", async () => {
  const refused = Object.assign(new Error("no"), { code: "ECONNREFUSED" });
  const cases = [
    [() => Promise.reject(new TypeError("fetch failed", { cause: refused })), 202],
    [() => Promise.reject(new Error("who knows")), 502],
    [() => "not a response", 502],
    [never, 504],
  ];
  for (const [fail, status] of cases) {
    let calls = 0;
    const waypost = await proxy({ nodes: "http://a.test,http://b.test", timeout: "50ms" }, () => ++calls && fail());
    expect((await waypost.ask("/pay", { method: "POST", body: "1" })).status).toBe(status);
    if (status !== 202) expect(calls).toBe(1);
  }
});

test("a slow upload does not use up the node's time, and a broken one is not taken for whole", async () => {
  const bodies = [];
  const waypost = await proxy(
    { timeout: "100ms" },
    async (request) => new Response(`${bodies.push(await request.text())}`),
  );
  const upload = (finish) => ({
    method: "POST",
    body: new ReadableStream({
      async start(controller) {
        controller.enqueue(Buffer.from("a"));
        await Bun.sleep(300);
        controller.enqueue(Buffer.from("b"));
        finish(controller);
      },
    }),
  });
  expect(
    (
      await waypost.ask(
        "/",
        upload((controller) => controller.close()),
      )
    ).status,
  ).toBe(200);
  expect(
    (
      await waypost.ask(
        "/",
        upload((controller) => controller.error(new Error("gone"))),
      )
    ).status,
  ).toBeGreaterThan(399);
  expect(bodies).toEqual(["ab"]);
});

test("a response is read only as fast as the client takes it, and a break reaches the client", async () => {
  let [pulls, source] = [0, undefined];
  const pull = (controller) => {
    source = controller;
    pulls++;
    controller.enqueue(new Uint8Array(32 * 1024));
  };
  const waypost = await proxy({}, () => new Response(new ReadableStream({ pull })));
  const response = await waypost.ask("/endless");
  await Bun.sleep(50);
  expect(pulls).toBeLessThan(10);
  source.error(new Error("reset"));
  await expect(response.bytes()).rejects.toThrow("reset");
});

test("a client that leaves frees its place, and close waits for one that stays", async () => {
  const asked = [];
  const waypost = await proxy(
    { max_concurrent: 1 },
    (request) => new Promise((answer) => asked.push({ request, answer })),
  );
  const leave = new AbortController();
  const left = waypost.ask("/", { signal: leave.signal });
  await until(() => asked.length === 1);
  expect((await waypost.ask("/")).status).toBe(429);
  leave.abort();
  await left;
  expect(asked[0].request.signal.aborted).toBe(true);
  const staying = waypost.ask("/");
  await until(() => asked.length === 2);
  const closed = waypost.close();
  asked[1].answer(new Response("late"));
  expect(await (await staying).text()).toBe("late");
  await closed;
});

test("a mirror cannot redirect the caller's client to a link-local address", async () => {
  const asked = [];
  const waypost = await start({ nodes: "http://a.test", check_files: true }, (request) => {
    asked.push(request.url);
    return Response.redirect("http://[fe80::1]/inner", 302);
  });
  expect((await waypost.ask("/a.mp3")).status).toBe(404);
  expect(asked).toEqual(["http://a.test/a.mp3"]);
});
