import { afterEach, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { cleanUp, folder } from "../support/cleanup.ts";
import { freePort, startServer, startTcpServer } from "../support/http.ts";
import { testWith } from "../support/programs.ts";
import { answering, deadUrl, startMode, startProxy, withAdmin } from "../support/proxy.ts";
import { until } from "../support/wait.ts";
import { startWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

const IN_ORDER = ["--policy", "priority"];
const FAULTS = {
  reset: [({ socket }) => socket.destroy(), 502],
  silence: [() => {}, 504],
  502: [answering(502), 502],
  503: [answering(503), 503],
  504: [answering(504), 504],
};

test("a request that was not sent goes to the next node, whatever its method and size", async () => {
  const node = await startServer();
  const waypost = await startProxy([await deadUrl(), `${node.url};weight=0.000001`], ["--max-body", "1KiB"]);
  for (const body of ["small", "x".repeat(3_000_000)]) {
    expect((await waypost.get("/", { method: "POST", body })).status).toBe(200);
    expect(node.requests.at(-1).body.length).toBe(body.length);
  }
  expect(await waypost.metric('proxy_attempts_total{[^}]*result="failure"')).toBe(2);
});

test.each(Object.keys(FAULTS))("after %s, only a request that is safe to repeat goes on", async (fault) => {
  const [handle, status] = FAULTS[fault];
  const [faulty, good] = [await startServer(handle), await startServer()];
  // A resting node keeps a fiftieth of its weight, so the faulty one is still as good as always first.
  const nodes = [`${faulty.url};weight=1000000000`, `${good.url};weight=0.001`];
  const waypost = await startProxy(nodes, ["--timeout", "300ms"]);
  const send = async (method, headers) => (await waypost.get("/", { method, headers, body: method })).status;
  expect([await send("POST"), await send("PATCH")]).toEqual([status, status]);
  expect([good.requests.length, faulty.requests.length, await waypost.metric("queue_entries")]).toEqual([0, 2, 0]);

  expect([await send("PUT"), await send("DELETE"), await send("POST", { "Idempotency-Key": "k" })]).toEqual([
    200, 200, 200,
  ]);
  const summary = ({ body, headers }) => `${body} ${headers["idempotency-key"]}`;
  expect(good.requests.map(summary)).toEqual(faulty.requests.slice(2).map(summary));
  expect(summary(good.requests[2])).toBe("POST k");
});

test("--retry all repeats a POST, with all of a body that was still arriving", async () => {
  const [faulty, good] = [await startServer(FAULTS.reset[0], { stream: true }), await startServer()];
  const waypost = await startProxy([faulty, good], [...IN_ORDER, "--retry", "all"]);
  const body = (async function* () {
    yield "first,";
    await until(() => faulty.requests.length);
    yield "second";
  })();
  expect((await waypost.get("/", { method: "POST", body })).status).toBe(200);
  expect(String(good.requests[0].body)).toBe("first,second");
});

test("a node's refusal of an upload reaches the client, though the node hangs up without reading it", async () => {
  const node = await startTcpServer((socket) =>
    socket.once("data", () =>
      socket.pause().write("HTTP/1.1 413 No\r\nContent-Length: 0\r\n\r\n", () => socket.destroy()),
    ),
  );
  const waypost = await startProxy([node]);
  const body = Buffer.alloc(8 << 20);
  for (let count = 0; count < 10; count++) expect((await waypost.get("/", { method: "PUT", body })).status).toBe(413);
});

test("a 500 is the node's answer", async () => {
  const [first, second] = [await startServer(answering(500)), await startServer()];
  expect((await (await startProxy([first, second], IN_ORDER)).get("/")).status).toBe(500);
  expect(second.requests).toEqual([]);
});

test("when a kept connection closes under a request, a POST is not sent again, and a GET is", async () => {
  const seen = [];
  const node = await startTcpServer((socket) => {
    let served = 0;
    socket.on("data", (chunk) => {
      seen.push(chunk.toString().split(" HTTP")[0]);
      if (served++ === 0) socket.write("HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n");
      else socket.destroy();
    });
  });
  const waypost = await startProxy([node]);
  const statuses = [];
  for (const method of ["GET", "POST", "GET", "GET"]) {
    statuses.push((await waypost.get(`/${statuses.length}`, { method })).status);
  }
  expect(statuses).toEqual([200, 502, 200, 200]);
  expect(seen).toEqual(["GET /0", "POST /1", "GET /2", "GET /3", "GET /3"]);
  expect(await waypost.metric("queue_entries")).toBe(0);
});

test("a body past --max-body streams to one node, and is neither repeated nor queued", async () => {
  const [faulty, good] = [await startServer(answering(503)), await startServer()];
  const waypost = await startProxy([faulty, good], [...IN_ORDER, "--max-body", "1KiB"]);
  expect((await waypost.get("/", { method: "PUT", body: "x".repeat(200_000) })).status).toBe(503);
  expect([faulty.requests[0].body.length, good.requests.length]).toEqual([200_000, 0]);
  expect(await waypost.metric("queue_entries")).toBe(0);
});

test("with no node to take it, a read gets 502, or 503 once pings know", async () => {
  expect((await (await startProxy([await deadUrl()])).get("/")).status).toBe(502);
  const node = await startServer(answering(500));
  const response = await (await startMode("proxy", [node], ["--ping", "/health"])).get("/page");
  expect([response.status, response.headers.get("retry-after")]).toEqual([503, "5"]);
  expect(node.requests.filter(({ url }) => url === "/page")).toEqual([]);
});

test("a restarted node serves again before its next ping", async () => {
  const node = await startServer();
  await node.stop();
  const waypost = await startMode("proxy", [node], ["--refresh", "1h", "--rise", "100"]);
  await waypost.logged(/node is down/);
  await node.start();
  expect((await waypost.get("/")).status).toBe(200);
});

test("of 1,000 requests to 8 nodes under 2% try the broken one, none fails, and it regains its share", async () => {
  const nodes = [];
  while (nodes.length < 8) nodes.push(await startServer());
  const [broken] = nodes;
  broken.handle = FAULTS.reset[0];
  const waypost = await startProxy(nodes);
  const thousand = async () => {
    broken.requests.length = 0;
    const client = async () => {
      for (let count = 0; count < 250; count++) expect(await (await waypost.get("/")).text()).toBe("ok");
    };
    await Promise.all([client(), client(), client(), client()]);
    return broken.requests.length;
  };
  expect(await thousand()).toBeLessThan(20);
  broken.handle = nodes[1].handle;
  broken.requests.length = 0;
  await until(async () => (await waypost.get("/")).ok && broken.requests.length > 0);
  expect(await thousand()).toBeWithin(70, 190);
});

test("round robin takes turns in priority order, and priority takes the best that answers", async () => {
  const nodes = [];
  for (const name of ["unset", "second", "last", "first"]) nodes.push(await startServer(answering(200, name)));
  const list = [0, 2, -1, 1].map((priority, index) => `${nodes[index].url};priority=${priority}`);
  const read = async (waypost, count) => {
    const names = [];
    while (names.length < count) names.push(await (await waypost.get("/")).text());
    return names;
  };
  const rotating = await startProxy(list, ["--policy", "round-robin"]);
  expect(await read(rotating, 5)).toEqual(["first", "second", "unset", "last", "first"]);
  const ranked = await startProxy(list, IN_ORDER);
  expect(await read(ranked, 2)).toEqual(["first", "first"]);
  await nodes[3].stop();
  expect(await read(ranked, 2)).toEqual(["second", "second"]);
});

testWith("openssl")(
  "an https node is verified, against --node-ca if need be, and a failure is 'not sent'",
  async () => {
    const cwd = folder();
    const subject = ["-subj", "/CN=node", "-addext", "subjectAltName=IP:127.0.0.1"];
    const files = ["-keyout", "key.pem", "-out", "cert.pem"];
    const leaf = ["-addext", "basicConstraints=critical,CA:FALSE"];
    Bun.spawnSync(["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", ...subject, ...leaf, ...files], { cwd });
    const tls = { key: readFileSync(join(cwd, "key.pem")), cert: readFileSync(join(cwd, "cert.pem")) };
    const [secure, plain] = [
      await startServer(answering(200, "secure"), { tls }),
      await startServer(answering(200, "plain")),
    ];
    const post = async (node, args) => {
      const waypost = await startProxy([node, plain], [...IN_ORDER, ...args]);
      return (await waypost.get("/", { method: "POST", body: "x" })).text();
    };
    const trust = ["--node-ca", join(cwd, "cert.pem")];
    expect(await post(secure, [])).toBe("plain");
    expect(await post(`https://localhost:${secure.port}`, trust)).toBe("plain");
    expect(secure.requests).toEqual([]);
    expect(await post(secure, trust)).toBe("secure");
  },
);

async function startServiceQ(node, ...lines) {
  const required = [
    `LISTENER_PORT = ${await freePort()}`,
    "PROTO=http",
    `ENDPOINTS = ${node.url} , ${await deadUrl()}`,
  ];
  const cwd = folder({ "sq.properties": [...required, ...lines].join("\r\n") });
  return withAdmin(await startWaypost(["--api-port", "0"], { cwd, ownPort: true }));
}

test("a ServiceQ file gives ServiceQ's answers", async () => {
  const node = await startServer(answering(502));
  const waypost = await startServiceQ(
    node,
    "CONCURRENCY_PEAK=1",
    "ENABLE_DEFERRED_Q=true",
    "Q_REQUEST_FORMATS=POST /login !, POST",
    "CUSTOM_RESPONSE_HEADERS=Cache-Control: max-age=0|Server",
  );
  const queued = await waypost.get("/orders", { method: "POST", body: "1" });
  expect([queued.status, queued.headers.get("cache-control"), queued.headers.get("server")]).toEqual([
    503,
    "max-age=0",
    "Waypost",
  ]);
  expect(await queued.json()).toMatchObject({ sq_msg: "Request Buffered", id: expect.any(String) });
  for (const [method, path] of [
    ["POST", "/login?next=1"],
    ["GET", "/orders"],
  ]) {
    const failed = await waypost.get(path, { method });
    expect([failed.status, (await failed.json()).sq_msg]).toEqual([503, undefined]);
  }
  expect(await waypost.metric("queue_entries")).toBe(1);
  expect(node.requests.filter(({ method }) => method === "HEAD")).toEqual([]);

  let finish;
  node.handle = ({ url }, response) => {
    if (url === "/slow") finish = () => response.end();
    else response.end();
  };
  const slow = waypost.get("/slow");
  await until(() => finish);
  const discarded = await waypost.get("/");
  expect([discarded.status, (await discarded.json()).sq_msg]).toEqual([429, "Request Discarded"]);
  finish();
  await slow;
  await waypost.drained();
});

test("ServiceQ's upfront queue answers 202 at once, and takes every method when no format is named", async () => {
  const node = await startServer();
  const waypost = await startServiceQ(node, "CONCURRENCY_PEAK=10", "ENABLE_UPFRONT_Q=true");
  const response = await waypost.get("/report");
  expect([response.status, (await response.json()).sq_msg]).toEqual([202, "Request Buffered"]);
  await waypost.drained();
  expect(node.requests.map(({ method, url }) => `${method} ${url}`)).toEqual(["GET /report"]);
});
