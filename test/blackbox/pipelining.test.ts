import { afterEach, describe, expect, test } from "bun:test";
import { connect } from "node:net";
import { cleanUp, defer } from "../support/cleanup.ts";
import { rawRequest, startServer, startTcpServer } from "../support/http.ts";
import { openSocket, startMode, startProxy } from "../support/proxy.ts";
import { until } from "../support/wait.ts";
import { onDeno } from "../support/waypost.ts";

afterEach(cleanUp);

const get = (path, headers = "") => `GET ${path} HTTP/1.1\r\nHost: a\r\n${headers}\r\n`;
const post = (headers = "") => `POST /first HTTP/1.1\r\nHost: a\r\n${headers}Content-Length: 1\r\n\r\nx`;
const UPGRADE = get("/chat", "Connection: Upgrade\r\nUpgrade: websocket\r\n");
const BAD_CHUNK = "POST /bad HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\n";
const GARBAGE = "\x01bad\r\n\r\n";
const CONNECT = "CONNECT a.test:1 HTTP/1.1\r\nHost: a\r\n\r\n";
const LARGE = 8_000_000;

const statusesIn = (text) => (text.match(/(?<=HTTP\/1\.1 )\d{3}/g) ?? []).map(Number);

/** Answers /first with 201, any upgrade with 101, and /chat without one with 426. */
function startChat() {
  return startTcpServer((socket) =>
    socket.on("data", (chunk) => {
      const text = String(chunk);
      if (/upgrade: websocket/i.test(text))
        socket.write("HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n");
      else if (text.includes("HTTP/1.1"))
        socket.write(`HTTP/1.1 ${text.includes("/first") ? 201 : 426} OK\r\nContent-Length: 2\r\n\r\nok`);
    }),
  );
}

describe.each(["proxy", "replicate"])("in %s mode", (mode) => {
  const start = (node) => startMode(mode, [node], ["--ping", "off"]);

  test("an upgrade sent before an earlier answer has come is a plain request, in its turn", async () => {
    const { port } = await start(await startChat());
    for (const first of [get("/first"), post()]) {
      const client = await openSocket(port, first + UPGRADE);
      await until(() => statusesIn(client.text).length === 2);
      expect(statusesIn(client.text)).toEqual([201, 426]);
    }
  });

  test("an upgrade sent the moment that an answer has come is taken", async () => {
    const { port } = await start(await startChat());
    const open = async () => {
      const client = await openSocket(port, "");
      client.on("data", () => client.text.endsWith("ok") && client.write(UPGRADE)).write(get("/first"));
      await until(() => statusesIn(client.text).length >= 2);
      return statusesIn(client.text).join();
    };
    expect(new Set(await Promise.all(Array.from({ length: 50 }, open)))).toEqual(new Set(["201,101"]));
  });

  test.each([
    ["garbage", post(), GARBAGE, [201, 400]],
    ["an unknown method", post(), "FOO / HTTP/1.1\r\nHost: a\r\n\r\n", [201, 400]],
    ["CONNECT", post(), CONNECT, [201, 400]],
    ["a malformed body", post(), BAD_CHUNK, [201, 400]],
    ["a second write, then garbage", post(), post() + GARBAGE, [201, 201, 400]],
    ["a request after Connection: close", post("Connection: close\r\n"), get("/"), [201]],
  ])("a write keeps its answer when it is followed by %s", async (_, first, rest, statuses) => {
    const node = await startServer((_request, response) => response.writeHead(201).end());
    const { port } = await start(node);
    expect(statusesIn(await rawRequest(port, first + rest))).toEqual(statuses);
    expect(node.requests.map(({ url }) => url)).toEqual(
      statuses.filter((status) => status === 201).map(() => "/first"),
    );
  });
});

test.each([
  ["garbage", GARBAGE],
  ["CONNECT", CONNECT],
])("a long answer is whole although %s follows its request, and the client goes on sending", async (_, rest) => {
  const node = await startServer((_request, response) => response.end(Buffer.alloc(LARGE, "~")));
  const client = await openSocket((await startProxy([node])).port, get("/") + rest);
  client.on("data", () => {
    if (client.writable) client.write("more");
    // A slow reader leaves the end of the answer in the server's kernel.
    client.pause();
    setTimeout(() => client.resume(), 1);
  });
  await until(() => client.destroyed);
  const { text } = client;
  expect([statusesIn(text), text.lastIndexOf("~") - text.indexOf("~") + 1]).toEqual([[200, 400], LARGE]);
});

test.each([
  ["garbage", GARBAGE],
  ["CONNECT", CONNECT],
  ["half a request", "GET / HT"],
])("a client that leaves after %s frees the request before it", async (_, rest) => {
  const node = await startServer(() => {});
  const waypost = await startProxy([node], ["--timeout", "0"]);
  const client = await openSocket(waypost.port, get("/hang") + rest);
  await until(() => node.requests.length === 1);
  client.destroy();
  await until(async () => (await waypost.metric("proxy_in_flight_requests")) === 0);
});

// What follows garbage, Bun drops by itself, at no cost in memory.
test.each([["CONNECT", CONNECT], ...(onDeno ? [["garbage", GARBAGE]] : [])])(
  "a client that floods the connection after %s is cut off",
  async (_, first) => {
    const { port } = await startProxy([await startServer()]);
    const client = connect({ port, host: "127.0.0.1", allowHalfOpen: true }).on("error", () => {});
    defer(() => client.destroy());
    const send = (bytes) => new Promise((resolve) => client.write(bytes, (error) => resolve(!error)));
    await send(get("/") + first);
    let megabytes = 0;
    while (megabytes < 200 && (await send(Buffer.alloc(1_000_000, "x")))) megabytes++;
    expect(megabytes).toBeLessThan(200);
  },
);

test("a refused client with no earlier answer to read is not waited for", async () => {
  const { port } = await startProxy([await startServer()]);
  for (const text of [GARBAGE, CONNECT]) {
    const client = connect({ port, host: "127.0.0.1", allowHalfOpen: true }).on("error", () => {});
    defer(() => client.destroy());
    client.resume().write(text);
    await until(() => client.readableEnded);
    // Only a socket that is closed at the other end makes writes fail.
    await until(() => new Promise((resolve) => client.write("x", resolve)), "a reset", 5000);
  }
});

test("a malformed request that stands alone is refused, and its connection closed", async () => {
  const waypost = await startProxy([await startServer()]);
  const statuses = [];
  for (const text of [GARBAGE, BAD_CHUNK, CONNECT, get("/", `A: ${"a".repeat(70_000)}\r\n`)])
    statuses.push(...statusesIn(await rawRequest(waypost.port, text)));
  expect(statuses).toEqual([400, 400, 400, 431]);
  await until(async () => (await waypost.metric("proxy_in_flight_requests")) === 0);
  expect(await waypost.metric("queue_entries")).toBe(0);
});
