import { afterEach, describe, expect, test } from "bun:test";
import { createServer } from "node:http";
import { gzipSync } from "node:zlib";
import { Server } from "socket.io";
import { io } from "socket.io-client";
import { cleanUp, defer, folder } from "../support/cleanup.ts";
import { freePort, rawRequest, startServer, startTcpServer } from "../support/http.ts";
import { answering, deadUrl, enqueue, openSocket, startMode, startProxy, withAdmin } from "../support/proxy.ts";
import { seeded, until } from "../support/wait.ts";
import { startWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

const OK = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok";
const statusOf = (text) => Number(text.slice(9, 12));
const last = (start, ...headers) => `${[start, ...headers, "Connection: close"].join("\r\n")}\r\n\r\n`;

describe("--rewrite-location", () => {
  test.each(["proxy", "replicate"])("in %s mode, clients and nodes each see their own URLs", async (mode) => {
    const node = await startServer((_request, response) =>
      response.writeHead(303, { Location: `${node.url}/app/admin/`, "Content-Location": "/app/a%2Fb" }).end(),
    );
    const waypost = await startMode(mode, [`${node.url}/app`], ["--ping", "off", "--host-header", "node"]);
    for (const method of ["GET", "POST", "MOVE"]) {
      const { headers } = await waypost.get("/", { method, headers: { Destination: `${waypost.url}/new` } });
      expect([headers.get("location"), headers.get("content-location")]).toEqual([`${waypost.url}/admin/`, "/a%2Fb"]);
    }
    expect(node.requests.at(-1).headers.destination).toBe(`${node.url}/app/new`);
  });

  test("a queued MOVE names the node that gets it", async () => {
    const node = await startServer();
    const waypost = await startProxy([node], ["--queue", "MOVE", "--queue-upfront"]);
    await enqueue(waypost, "/old", { method: "MOVE", headers: { Destination: `${waypost.url}/new` } });
    await waypost.drained();
    expect(node.requests[0].headers.destination).toBe(`${node.url}/new`);
  });

  test("off, it changes nothing", async () => {
    const node = await startServer((_request, response) => response.writeHead(303, { Location: `${node.url}/` }).end());
    const waypost = await startProxy([node], ["--no-rewrite-location"]);
    const { headers } = await waypost.get("/", { method: "MOVE", headers: { Destination: `${waypost.url}/new` } });
    expect([headers.get("location"), node.requests[0].headers.destination]).toEqual([
      `${node.url}/`,
      `${waypost.url}/new`,
    ]);
  });
});

describe("--sticky", () => {
  test.each(["proxy", "replicate"])("in %s mode a client keeps its node, and only a lost node's move", async (mode) => {
    const nodes = [];
    for (const name of "abc") {
      nodes.push(await startServer(({ url }, response) => response.writeHead(url === "/bug" ? 500 : 200).end(name)));
    }
    const waypost = await startMode(mode, nodes, ["--ping", "off", "--sticky"]);
    const read = async (client, path = "/") =>
      (await waypost.get(path, { headers: { "X-Forwarded-For": `203.0.113.${client}` } })).text();
    const round = () => Promise.all(Array.from({ length: 60 }, (_, client) => read(client)));
    const first = await round();
    expect(new Set(first).size).toBe(3);
    await read(0, "/bug");
    expect(await round()).toEqual(first);
    await nodes[0].stop();
    expect(await round()).toEqual(first.map((name) => (name === "a" ? expect.stringMatching(/^[bc]$/) : name)));
    expect(waypost.stderr).not.toContain("no effect");
  });

  test("socket.io's default transport works on two nodes", async () => {
    const urls = [];
    for (const name of "ab") {
      const [server, port] = [createServer(), await freePort()];
      const sockets = new Server(server);
      sockets.on("connection", (socket) => socket.on("who", (reply) => reply(name)));
      await new Promise((resolve) => server.listen(port, "127.0.0.1", resolve));
      defer(() => void sockets.close());
      urls.push(`http://127.0.0.1:${port}`);
    }
    const waypost = await startProxy(urls, ["--sticky"]);
    const talk = async (_, client) => {
      const extraHeaders = { "X-Forwarded-For": `203.0.113.${client}` };
      const socket = io(waypost.url, { extraHeaders, forceNew: true, reconnection: false });
      defer(() => socket.close());
      const before = await socket.timeout(10_000).emitWithAck("who");
      await until(() => socket.io.engine.transport.name === "websocket");
      return before + (await socket.timeout(10_000).emitWithAck("who"));
    };
    expect(new Set(await Promise.all(Array.from({ length: 24 }, talk)))).toEqual(new Set(["aa", "bb"]));
  });
});

test("a 504 and the log both name --timeout", async () => {
  const waypost = await startProxy([await startServer(() => {})], ["--timeout", "100ms"]);
  const response = await waypost.get("/poll");
  expect([response.status, (await response.json()).message]).toEqual([504, expect.stringMatching(/100 ms.*--timeout/)]);
  await waypost.logged(/raise --timeout/);
});

test("a PUT that fails slowly is not retried over a later one", async () => {
  let failFirst;
  const stored = [];
  const handle = ({ body }, response) => {
    if (failFirst) response.end(String(stored.push(String(body))));
    else failFirst = () => response.writeHead(503).end();
  };
  const waypost = await startProxy([await startServer(handle), await startServer(handle)]);
  const first = waypost.get("/doc", { method: "PUT", body: "v1" });
  await until(() => failFirst);
  expect((await waypost.get("/doc", { method: "PUT", body: "v2" })).status).toBe(200);
  failFirst();
  expect([(await first).status, stored, await waypost.metric("queue_entries")]).toEqual([409, ["v2"], 0]);
});

test("ServiceQ's older key says what is queued", async () => {
  const lines = [
    `LISTENER_PORT=${await freePort()}`,
    "PROTO=http",
    `ENDPOINTS=${await deadUrl()}`,
    "CONCURRENCY_PEAK=9",
  ];
  lines.push("ENABLE_DEFERRED_Q=true", "DEFERRED_Q_REQUEST_FORMATS=POST /orders");
  const cwd = folder({ "sq.properties": lines.join("\n") });
  const waypost = withAdmin(await startWaypost(["--api-port", "0"], { cwd, ownPort: true }));
  for (const [method, path] of [
    ["POST", "/login"],
    ["GET", "/orders"],
    ["POST", "/orders"],
  ])
    await waypost.get(path, { method });
  expect((await waypost.call("GET", "/queues/cluster")).results).toMatchObject([{ method: "POST", target: "/orders" }]);
});

describe("framing", () => {
  test("a request that could be read in two ways reaches no node", async () => {
    const node = await startServer();
    const { port } = await startProxy([node]);
    const post = (...headers) => `${last("POST / HTTP/1.1", "Host: a", ...headers)}1\r\nx\r\n0\r\n\r\n`;
    const cases = [
      [post("Transfer-Encoding: gzip, chunked"), 501],
      [post("Transfer-Encoding: gzip", "Transfer-Encoding: chunked"), 501],
      [post("Transfer-Encoding: chunked", "Content-Length: 3"), 400],
      [last("GET / HTTP/1.1", "Host: a", "host: b"), 400],
      [last("GET / HTTP/1.1", "Host: a, b"), 400],
      [last("GET / HTTP/1.1", "Host: a@b/c"), 400],
      [last("GET / HTTP/1.1"), 400],
    ];
    for (const [text, status] of cases) expect([text, statusOf(await rawRequest(port, text))]).toEqual([text, status]);
    expect(node.requests).toEqual([]);
    expect(statusOf(await rawRequest(port, post("Transfer-Encoding: Chunked")))).toBe(200);
    // Its connection is closed, or this would not return.
    await rawRequest(port, "POST / HTTP/1.0\r\nConnection: keep-alive\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n");
  });

  test("the host of an absolute target wins over Host", async () => {
    const node = await startServer();
    const { port } = await startProxy([node], ["--host-header", "client"]);
    for (const target of ["http://real.test:81/a?b", "http://real.test?to=/x"]) {
      await rawRequest(port, last(`GET ${target} HTTP/1.1`, "Host: other.test"));
    }
    expect(node.requests.map(({ url, headers }) => [url, headers.host, headers["x-forwarded-host"]])).toEqual([
      ["/a?b", "real.test:81", "real.test:81"],
      ["/?to=/x", "real.test", "real.test"],
    ]);
  });

  test("a response whose transfer coding would be lost gets 502", async () => {
    const node = await startServer(answering(200, gzipSync("text"), { "Transfer-Encoding": "gzip, chunked" }));
    expect((await (await startProxy([node])).get("/")).status).toBe(502);
  });

  test("100 Continue is sent only for a body that is wanted", async () => {
    const node = await startServer();
    const waypost = await startMode("replicate", [node], ["--ping", "off", "--max-body", "1KB"]);
    const head = (length) => `PUT / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: ${length}\r\n\r\n`;
    expect(await rawRequest(waypost.port, head(1001))).toMatch(/^HTTP\/1\.1 413.*1000 bytes; --max-body/s);
    const client = await openSocket(waypost.port, head(2));
    await client.heard("100 Continue");
    client.write("hi");
    await client.heard("200 OK");
    expect(String(node.requests[0].body)).toBe("hi");
  });

  test("reading pauses behind an open response, and every pipelined request is answered in the end", async () => {
    let open;
    const node = await startServer((request, response) => {
      if (request.url === "/open") open = response;
      else response.end(request.url);
    });
    const waypost = await startProxy([node], ["--timeout", "0"]);
    const get = (path) => `GET ${path} HTTP/1.1\r\nHost: a\r\nPadding: ${"x".repeat(15_000)}\r\n\r\n`;
    const client = await openSocket(waypost.port, get("/open"));
    await until(() => open);
    const paths = Array.from({ length: 2000 }, (_, index) => `/${index}`);
    let taken = 0;
    void (async () => {
      for (const path of paths) {
        await new Promise((resolve) => client.write(get(path), resolve));
        taken++;
      }
    })();
    // The sender has stalled once other requests come and go while it gets nothing more out.
    await until(async () => {
      const before = taken;
      for (let count = 0; count < 30; count++) await (await waypost.get("/other", { method: "HEAD" })).text();
      open.write(Buffer.alloc(100_000, "."));
      return taken === before;
    });
    expect(taken).toBeLessThan(1500);
    open.end();
    await client.heard("\r\n\r\n/1999");
    expect(client.text.match(/(?<=\r\n\r\n)\/\d+/g)).toEqual(paths);
  });
});

describe("a node's stray bytes", () => {
  const STRAY = "HTTP/1.1 302 Found\r\nLocation: /secret\r\nX-Half: ";

  test("half a head after the end of a body does not reach the next client", async () => {
    const node = await startTcpServer((socket) => socket.on("data", () => socket.write(OK + STRAY)));
    const waypost = await startProxy([node]);
    for (const method of ["GET", "POST", "GET"]) expect((await waypost.get("/", { method })).status).toBe(200);
  });

  test("a node that sends them late loses keep-alive, so that they cannot cross the next request", async () => {
    let connections = 0;
    const node = await startTcpServer((socket) => {
      connections++;
      socket.on("data", () => socket.write(OK));
    });
    const waypost = await startProxy([node]);
    await waypost.get("/");
    for (const socket of node.sockets) socket.write(STRAY);
    await until(() => node.sockets.size === 0);
    for (let count = 0; count < 3; count++) expect((await waypost.get("/")).status).toBe(200);
    expect(connections).toBe(4);
  });

  /** Answers that carry only the mark `<id>`, so that any other mark at a client has come from another's answer. */
  function fuzzedAnswer(id) {
    const random = seeded(id);
    const below = (limit) => Math.floor(random() * limit);
    const oneOf = (...choices) => choices[below(choices.length)];
    const mark = `<${id}>`;
    const body = mark.repeat(oneOf(1, 3, 50, 1000));
    const head = (status, framing) => `HTTP/1.1 ${status} ${mark}\r\nX-Mark: ${mark}\r\n${framing}\r\n\r\n`;
    const sized = (status, error = 0) => head(status, `Content-Length: ${body.length + error}`) + body;
    const chunked = (framing = "") =>
      `${head(200, `${framing}Transfer-Encoding: chunked`)}${body.length.toString(16)}\r\n${body}\r\n0\r\n${oneOf("", `X-Trailer: ${mark}\r\n`)}\r\n`;
    const early = oneOf("", "", "", head(103, `Link: ${mark}`), head(100, "A: b"));
    let text =
      early +
      oneOf(
        sized(200),
        sized(200),
        chunked(),
        sized(oneOf(204, 304, 404, 99, 101, 999)),
        sized(200, oneOf(-2, 2)),
        chunked("Content-Length: 1\r\n"),
      );
    const second = oneOf(sized(302), chunked());
    text += oneOf("", "", "\r\n", mark, second, second.slice(0, below(second.length)), second.slice(0, below(12)));
    if (random() < 0.25) {
      // Marks stay intact, since a damaged one could look like another.
      const at = oneOf(...[...text.slice(0, 300).matchAll(/[\r\n :]/g)].map(({ index }) => index));
      text =
        text.slice(0, at) + oneOf("", "\0", "\n", "\r", " ", "\xff", "\x7f", "\r\n\r\n") + text.slice(at + below(2));
    }
    return text;
  }

  test("of seeded malformed and surplus answers, no byte reaches another client", async () => {
    // Each node has one bad answer amid good ones, since after that its connections might not be reused at all.
    const fuzzed = new Set();
    const fuzzOnce = (socket) =>
      socket.on("data", (chunk) => {
        const [, kind, id] = /\/(good|bad)\/(\d+)/.exec(String(chunk));
        const good = `HTTP/1.1 200 OK\r\nContent-Length: ${id.length + 2}\r\n\r\n<${id}>`;
        socket.write(kind === "bad" && !fuzzed.has(id) ? fuzzedAnswer(Number(id)) : good, "latin1");
        fuzzed.add(id);
      });
    const nodes = [];
    while (nodes.length < 400) nodes.push(await startTcpServer(fuzzOnce));
    const waypost = await startProxy(nodes, ["--policy", "round-robin", "--timeout", "2s", "--queue", "none"]);
    const ask = async (method, kind, id) => {
      const client = await openSocket(waypost.port, last(`${method} /${kind}/${id} HTTP/1.1`, "Host: a"));
      await until(
        () => client.destroyed || client.text.includes("\r\n\r\n"),
        () => `an answer in place of ${JSON.stringify(fuzzedAnswer(id).slice(0, 300))}`,
      );
      return { id, client };
    };
    const round = (kind, first) =>
      Promise.all(
        nodes.map((_, index) => ask(kind === "bad" && index % 9 === 0 ? "HEAD" : "POST", kind, first + index)),
      );
    const [bad, good] = [await round("bad", 1000), await round("good", 2000)];
    await until(() => good.every(({ client }) => client.destroyed));
    const foreign = ({ id, client }) => client.text.match(/<\d+>/g)?.some((mark) => mark !== `<${id}>`);
    expect([...bad, ...good].filter(foreign).map(({ client }) => client.text)).toEqual([]);
    const isWhole = ({ id, client }) => statusOf(client.text) === 200 && client.text.endsWith(`\r\n\r\n<${id}>`);
    expect(good.filter((each) => !isWhole(each)).map(({ client }) => client.text)).toEqual([]);
    expect([...new Set(bad.map(({ client }) => statusOf(client.text)))]).toEqual(
      expect.arrayContaining([200, 204, 502]),
    );
    expect(waypost.stderr).not.toMatch(/ERROR/);
  });
});
