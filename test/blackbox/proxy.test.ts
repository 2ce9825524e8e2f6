import { afterEach, describe, expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import { connect } from "node:net";
import { gzipSync } from "node:zlib";
import { cleanUp, defer } from "../support/cleanup.ts";
import { rawRequest, startServer, startTcpServer } from "../support/http.ts";
import { openSocket, startProxy } from "../support/proxy.ts";
import { until } from "../support/wait.ts";

afterEach(cleanUp);

function request(line, ...headers) {
  return [`${line} HTTP/1.1`, "Host: app.test", "Connection: close", ...headers, "", ""].join("\r\n");
}

/** A node that answers every request with these bytes, and closes. */
function cannedNode(bytes) {
  return startTcpServer((socket) => socket.once("data", () => socket.end(Buffer.from(bytes, "latin1"))));
}

describe("the node gets", () => {
  test("path and query as they were sent, Waypost's own routes included", async () => {
    const node = await startServer();
    const waypost = await startProxy([node]);
    const targets = [
      "/a/../b",
      "/a//b/./c",
      "/%2e%2e/x%2Fy%zz",
      "/a\\b{c}^?q='<\"&&=",
      "/x?",
      "/ping",
      "/api/v1/status",
    ];
    for (const target of targets) await rawRequest(waypost.port, request(`GET ${target}`));
    await rawRequest(waypost.port, request("GET http://app.test/absolute?x=1"));
    expect(node.requests.map(({ url }) => url)).toEqual([...targets, "/absolute?x=1"]);
  });

  test("the path under its base path, which no request can leave", async () => {
    const node = await startServer();
    const waypost = await startProxy([`${node.url}/app/`]);
    await waypost.get("/a?x=/../y");
    for (const target of ["/../x", "/%2E%2e/x", "/a/..%2f..%2fx", "/..\\x"]) {
      expect(await rawRequest(waypost.port, request(`GET ${target}`))).toStartWith("HTTP/1.1 400");
    }
    expect(node.requests.map(({ url }) => url)).toEqual(["/app/a?x=/../y"]);
  });

  test("every method with its body, even a GET's", async () => {
    const node = await startServer();
    const waypost = await startProxy([node]);
    const methods = ["GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "PROPFIND", "PURGE"];
    for (const method of methods) await rawRequest(waypost.port, `${request(`${method} /`, "Content-Length: 2")}hi`);
    await rawRequest(waypost.port, `${request("POST /", "Transfer-Encoding: chunked")}1\r\nh\r\n1\r\ni\r\n0\r\n\r\n`);
    await rawRequest(waypost.port, request("POST /", "Content-Length: 0"));
    expect(node.requests.map(({ method, body }) => `${method} ${body}`)).toEqual([
      ...methods.map((method) => `${method} hi`),
      "POST hi",
      "POST ",
    ]);
    expect(node.requests.at(-1).headers["content-length"]).toBe("0");
  });

  test("the client's headers less the hop-by-hop ones, and nothing added but X-Forwarded-*", async () => {
    const node = await startServer();
    const waypost = await startProxy([node], [], { env: { HTTP_PROXY: "http://127.0.0.1:1" } });
    const hops = ["Connection: X-Hop", "X-Hop: 1", "Keep-Alive: timeout=5", "TE: trailers", "Proxy-Authorization: x"];
    await rawRequest(waypost.port, request("GET /", ...hops, "Upgrade: h2c", "X-Twice: 1", "x-twice: 2", "X-Name: é"));
    expect(node.requests[0].rawHeaders).toEqual([
      ...["Host", `127.0.0.1:${node.port}`, "X-Twice", "1", "x-twice", "2", "X-Name", "\xc3\xa9"],
      ...["X-Forwarded-For", "127.0.0.1", "X-Forwarded-Proto", "http", "X-Forwarded-Host", "app.test"],
    ]);
  });

  test.each([
    ["loopback", "198.51.100.7, 127.0.0.1", "https", "site.test", "198.51.100.7"],
    ["none", "127.0.0.1", "http", "app.test", undefined],
  ])("claims about the client only from trusted proxies (%s)", async (trusted, chain, proto, host, realIp) => {
    const node = await startServer();
    const waypost = await startProxy([node], ["--trusted-proxies", trusted, "--host-header", "client"]);
    const claims = ["X-Forwarded-For: 198.51.100.7", "X-Forwarded-Proto: https", "X-Forwarded-Host: site.test"];
    await rawRequest(waypost.port, request("GET /", ...claims, "X-Real-IP: 198.51.100.7"));
    const { headers } = node.requests[0];
    expect(headers).toMatchObject({ host: "app.test", "x-forwarded-for": chain, "x-forwarded-proto": proto });
    expect([headers["x-forwarded-host"], headers["x-real-ip"]]).toEqual([host, realIp]);
  });
});

describe("the client gets", () => {
  test("status, cookies, header bytes and a compressed body unchanged, with no type added", async () => {
    const body = gzipSync("x".repeat(1000)).toString("latin1");
    const kept = [
      "Content-Encoding: gzip",
      `Content-Length: ${body.length}`,
      'Content-Disposition: attachment; filename="s\xc3\xb8ndag.mp3"',
      "Set-Cookie: a=1; Expires=Wed, 21 Oct 2037 07:28:00 GMT",
      "Set-Cookie: b=2",
      "Location: /elsewhere",
      ...Array.from({ length: 40 }, (_, index) => `X-${index}: ${index}`),
    ];
    const hops = ["Connection: close, X-Hop", "X-Hop: 1", "Proxy-Authenticate: Basic"];
    const node = await cannedNode(["HTTP/1.1 302 Moved Along", ...kept, ...hops, "", body].join("\r\n"));
    const answer = await rawRequest((await startProxy([node])).port, request("GET /"));
    const head = answer.slice(0, answer.indexOf("\r\n\r\n")).split("\r\n");
    expect(head.filter((line) => !/^(Date|Connection):/.test(line))).toEqual(["HTTP/1.1 302 Moved Along", ...kept]);
    expect(answer).toEndWith(`\r\n\r\n${body}`);
  });

  test("the length of a large body, of a HEAD, a range and a 304", async () => {
    const file = randomBytes(5_000_000);
    const node = await startServer(({ headers }, response) => {
      if (headers["if-none-match"]) response.writeHead(304, { ETag: '"v"' }).end();
      else if (!headers.range) response.writeHead(200, { "Content-Length": file.length }).end(file);
      else
        response.writeHead(206, { "Content-Range": "bytes 1-2/5000000", "Content-Length": 2 }).end(file.subarray(1, 3));
    });
    const waypost = await startProxy([node]);
    const seen = async (init) => {
      const response = await waypost.get("/", init);
      return [response.status, response.headers.get("content-length"), Bun.hash(await response.bytes())];
    };
    expect(await seen()).toEqual([200, "5000000", Bun.hash(file)]);
    expect(await seen({ method: "HEAD" })).toEqual([200, "5000000", Bun.hash("")]);
    expect(await seen({ headers: { Range: "bytes=1-2" } })).toEqual([206, "2", Bun.hash(file.subarray(1, 3))]);
    expect(await seen({ headers: { "If-None-Match": '"v"' } })).toEqual([304, null, Bun.hash("")]);
  });

  test("a body that ends with its connection, after an interim response", async () => {
    const node = await cannedNode("HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.0 200 OK\r\n\r\nall of it");
    const response = await (await startProxy([node])).get("/");
    expect([response.status, await response.text()]).toEqual([200, "all of it"]);
  });

  test("502 for what is not HTTP", async () => {
    const waypost = await startProxy([await cannedNode("SSH-2.0-OpenSSH\r\n")]);
    expect((await waypost.get("/")).status).toBe(502);
  });

  test.each(["Content-Length: 100\r\n\r\npart", "Transfer-Encoding: chunked\r\n\r\n4\r\npart\r\n"])(
    "a broken connection for a broken body, with no retry (%j)",
    async (rest) => {
      const [broken, spare] = [await cannedNode(`HTTP/1.1 200 OK\r\n${rest}`), await startServer()];
      const waypost = await startProxy([broken, spare], ["--policy", "priority"]);
      await expect(waypost.get("/").then((response) => response.text())).rejects.toThrow();
      expect(spare.requests).toEqual([]);
    },
  );

  test("custom headers in place of the node's", async () => {
    const node = await startServer((_, response) =>
      response.writeHead(200, { Server: "app", "Set-Cookie": "a=1" }).end(),
    );
    const waypost = await startProxy([node], ["--response-headers", "Server|X-Frame-Options: DENY|Set-Cookie: b=2"]);
    const { headers } = await waypost.get("/");
    expect([headers.get("server"), headers.get("x-frame-options")]).toEqual(["Waypost", "DENY"]);
    expect(headers.getSetCookie()).toEqual(["a=1", "b=2"]);
  });
});

describe("streams", () => {
  test("flow both ways at once, and may be quiet for longer than the time-outs", async () => {
    const node = await startServer(
      (incoming, response) => {
        response.writeHead(200, { "Content-Type": "text/event-stream" }).flushHeaders();
        incoming.on("data", (chunk) => response.write(`data: ${chunk}\n\n`));
        incoming.on("end", () => setTimeout(() => response.end("data: late\n\n"), 2500));
      },
      { stream: true },
    );
    const waypost = await startProxy([node], ["--timeout", "1s", "--idle-timeout", "1s"]);
    const client = await openSocket(waypost.port, request("POST /", "Transfer-Encoding: chunked"));
    await client.heard("text/event-stream");
    client.write("3\r\none\r\n");
    await client.heard("data: one");
    client.write("0\r\n\r\n");
    await client.heard("data: late");
    expect(client.text).toStartWith("HTTP/1.1 200");
  });

  /** Writes until the other end stops taking, and gives the count of bytes, or Infinity if it never stops. */
  async function fill(stream) {
    const chunk = Buffer.alloc(1 << 20);
    for (let written = 0; written < 300; written++) {
      if (stream.write(chunk)) continue;
      const drained = new Promise((resolve) => stream.once("drain", () => resolve(true)));
      if (!(await Promise.race([drained, Bun.sleep(500)]))) return written << 20;
    }
    return Number.POSITIVE_INFINITY;
  }

  test("a client that does not read holds the node back", async () => {
    let filled;
    const node = await startServer((_, response) => {
      filled = fill(response);
    });
    const socket = connect((await startProxy([node])).port, "127.0.0.1").pause();
    defer(() => socket.destroy());
    socket.write(request("GET /"));
    await until(() => node.requests.length);
    expect(await filled).toBeLessThan(64 << 20);
  });

  test("a node that does not read holds the client back", async () => {
    const node = await startTcpServer((socket) => socket.pause());
    const waypost = await startProxy([node], ["--timeout", "0"]);
    const client = await openSocket(waypost.port, request("POST /", `Content-Length: ${400 << 20}`));
    expect(await fill(client)).toBeLessThan(64 << 20);
  });

  test("a WebSocket carries messages both ways, and closes at both ends", async () => {
    let closed = false;
    const server = Bun.serve({
      hostname: "127.0.0.1",
      port: 0,
      fetch: (incoming) => (server.upgrade(incoming) ? undefined : new Response("plain")),
      websocket: {
        open: (socket) => void socket.send("hello"),
        message: (socket, message) => void socket.send(message),
        close() {
          closed = true;
        },
      },
    });
    defer(() => server.stop(true));
    const waypost = await startProxy([`http://127.0.0.1:${server.port}`]);
    const socket = new WebSocket(`ws://127.0.0.1:${waypost.port}/chat`);
    const messages = [];
    const large = randomBytes(500_000).toString("hex");
    socket.onmessage = ({ data }) => messages.push(data) === 1 && socket.send(large);
    await until(() => messages.length === 2);
    expect(messages).toEqual(["hello", large]);
    socket.terminate();
    await until(() => closed);
  });

  const upgrade = "GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n";

  test("a WebSocket whose client does not read holds the node back", async () => {
    let filled;
    const node = await startTcpServer((socket) =>
      socket.once("data", () => {
        socket.write("HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n");
        filled = { bytes: fill(socket) };
      }),
    );
    const socket = connect((await startProxy([node])).port, "127.0.0.1").pause();
    defer(() => socket.destroy());
    socket.write(upgrade);
    expect(await (await until(() => filled)).bytes).toBeLessThan(64 << 20);
  });

  test("a node that switches protocols unasked has failed, and its connection is closed", async () => {
    const node = await startTcpServer((socket) =>
      socket.once("data", () => socket.write("HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")),
    );
    const client = await openSocket((await startProxy([node])).port, "GET / HTTP/1.1\r\nHost: a\r\n\r\n");
    expect(await until(() => client.text)).toStartWith("HTTP/1.1 502");
    await until(() => node.sockets.size === 0);
  });

  test("a refused WebSocket gets the node's answer", async () => {
    const waypost = await startProxy([await cannedNode("HTTP/1.1 403 No\r\nContent-Length: 2\r\n\r\nno")]);
    expect(await rawRequest(waypost.port, upgrade)).toMatch(/^HTTP\/1.1 403 No\r\n.*\r\n\r\nno$/s);
  });

  test.each([
    ["before the headers", request("GET /"), ""],
    ["during the body", request("GET /"), "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nsome"],
    ["during its upload", `${request("PUT /", "Content-Length: 9")}some`, ""],
    ["before a WebSocket opens", upgrade, ""],
  ])("a client's abort %s reaches the node, and is not held against it or queued", async (_, sent, answered) => {
    let heard = false;
    const node = await startTcpServer((socket) =>
      socket.once("data", () => {
        heard = true;
        socket.write(answered);
      }),
    );
    const waypost = await startProxy([node], ["--timeout", "0"]);
    const client = await openSocket(waypost.port, sent);
    await until(() => heard && (!answered || client.text.includes("some")));
    client.destroy();
    await until(() => node.sockets.size === 0);
    await until(async () => (await waypost.metric("proxy_in_flight_requests")) === 0);
    expect(await waypost.metric('proxy_attempts_total{[^}]*result="failure"')).toBe(0);
    expect(await waypost.metric("queue_entries")).toBe(0);
    expect(await waypost.metric("proxy_buffered_bytes")).toBe(0);
  });

  test("a client that stops reading loses its place", async () => {
    const node = await startServer((_, response) => void fill(response));
    const waypost = await startProxy([node], ["--idle-timeout", "300ms"]);
    const socket = connect(waypost.port, "127.0.0.1")
      .pause()
      .on("error", () => {});
    defer(() => socket.destroy());
    socket.write(request("GET /"));
    await until(async () => node.requests.length && (await waypost.metric("proxy_in_flight_requests")) === 0);
    expect(await waypost.metric('proxy_responses_total{class="2xx"')).toBe(1);
  });

  test("pipelined requests reach the node one after another, and leave no trace when their client goes", async () => {
    const applied = [];
    const node = await startServer(({ url, body }, response) => {
      if (url !== "/hang")
        setTimeout(() => applied.push(String(body)) && response.end(`did ${body}`), body[0] === 49 ? 100 : 0);
    });
    const waypost = await startProxy([node], ["--timeout", "0"]);
    const put = (value) => `PUT /k HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\n\r\n${value}`;
    const client = await openSocket(waypost.port, put(1) + put(2) + "GET /hang HTTP/1.1\r\nHost: a\r\n\r\n".repeat(3));
    await client.heard("did 2");
    expect(applied).toEqual(["1", "2"]);
    await until(() => node.requests.length === 3);
    client.destroy();
    await until(async () => (await waypost.metric("proxy_in_flight_requests")) === 0);
  });

  test("a client that stops sending its body loses its place", async () => {
    const waypost = await startProxy([await startServer()], ["--idle-timeout", "300ms", "--max-concurrent", "1"]);
    const client = await openSocket(waypost.port, `${request("POST /", "Content-Length: 9")}some`);
    await until(() => client.destroyed);
    await until(async () => (await waypost.get("/")).status === 200);
    expect(await waypost.metric("queue_entries")).toBe(0);
  });
});

test("2,048 requests are in flight at once, the next gets 429, and pings and deliveries go on", async () => {
  const held = [];
  const paths = [];
  let accepting = false;
  const node = await startTcpServer((socket) =>
    socket.on("data", (chunk) => {
      const path = chunk.toString().split(" ")[1];
      if (path === "/slow") return held.push(socket);
      const status = path === "/write" && !accepting ? 503 : 200;
      paths.push(`${path} ${status}`);
      socket.write(`HTTP/1.1 ${status} X\r\nContent-Length: 0\r\n\r\n`);
    }),
  );
  const waypost = await startProxy([node], ["--timeout", "50s", "--ping", "/health", "--refresh", "100ms"]);
  expect((await waypost.get("/write", { method: "PUT" })).status).toBe(202);
  const clients = [];
  while (clients.length < 2048) {
    for (let count = 0; count < 128; count++) clients.push(rawRequest(waypost.port, request("GET /slow")));
    await until(() => held.length === clients.length);
  }
  const refused = await waypost.get("/slow");
  expect([refused.status, refused.headers.get("retry-after")]).toEqual([429, "1"]);
  paths.length = 0;
  accepting = true;
  await until(() => paths.includes("/health 200") && paths.includes("/write 200"));
  for (const socket of held) socket.end("HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 0\r\n\r\n");
  expect((await Promise.all(clients)).filter((answer) => answer.startsWith("HTTP/1.1 200")).length).toBe(2048);
  expect((await waypost.get("/after")).status).toBe(200);
});

test("SIGTERM lets an open request finish, and does not wait for an idle connection", async () => {
  let finish;
  const node = await startServer(({ url }, response) => {
    if (url === "/slow") finish = () => response.end("done");
    else response.end("quick");
  });
  const waypost = await startProxy([node]);
  const idle = await openSocket(waypost.port, "GET / HTTP/1.1\r\nHost: a\r\n\r\n");
  await idle.heard("quick");
  const answer = waypost.get("/slow").then((response) => response.text());
  await until(() => finish);
  waypost.signal("SIGTERM");
  await until(() => idle.destroyed, "the idle connection to close", 10_000);
  finish();
  expect([await answer, await waypost.exited]).toEqual(["done", 0]);
});

test("answers that leave together each reach their own client, whole", async () => {
  const node = await startServer(({ url }, response) => response.end(url.repeat(50)));
  const waypost = await startProxy([node]);
  for (let round = 0; round < 3; round++) {
    const paths = Array.from({ length: 200 }, (_, index) => `/${round}-${index}`);
    const bodies = await Promise.all(paths.map(async (path) => (await waypost.get(path)).text()));
    expect(bodies).toEqual(paths.map((path) => path.repeat(50)));
  }
  expect(node.requests).toHaveLength(600);
});
