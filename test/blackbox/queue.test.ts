import { afterEach, describe, expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { cleanUp, folder } from "../support/cleanup.ts";
import { startServer, startTcpServer } from "../support/http.ts";
import { testWith } from "../support/programs.ts";
import { answering, deadUrl, enqueue, openSocket, startMode, startProxy } from "../support/proxy.ts";
import { until } from "../support/wait.ts";
import { runWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

const UPFRONT = ["--queue-upfront"];

function urls(node) {
  return node.requests.filter(({ method }) => method !== "HEAD").map(({ url }) => url);
}

test("what no node can take survives kill -9, and arrives whole and in order when a ping sees a node return", async () => {
  const node = await startServer();
  await node.stop();
  const args = ["--data", join(folder(), "data"), "--refresh", "200ms"];
  const first = await startMode("proxy", [node], args);
  const bodies = [randomBytes(3_000_000), Buffer.alloc(0), ...Array.from({ length: 50 }, () => randomBytes(100))];
  const ids = [];
  for (const body of bodies) {
    ids.push(await enqueue(first, `/orders/${ids.length}?a=%20`, { body, headers: { Authorization: "Bearer t" } }));
  }
  await enqueue(first, "/own", { method: "DELETE", headers: { "Idempotency-Key": "mine" } });
  await first.stop("SIGKILL");

  const second = await startMode("proxy", [node], args);
  await second.logged(/node is down/);
  await node.start();
  await second.drained();
  const arrived = node.requests.filter(({ method }) => method !== "HEAD");
  expect(arrived.map(({ headers }) => headers["idempotency-key"])).toEqual([...ids, "mine"]);
  expect(arrived.slice(0, -1).map(({ body }) => Bun.hash(body))).toEqual(bodies.map((body) => Bun.hash(body)));
  expect(arrived[1]).toMatchObject({
    url: "/orders/1?a=%20",
    headers: { authorization: "Bearer t", "content-length": "0", "x-forwarded-for": "127.0.0.1" },
  });
  expect((await second.call("GET", `/entries/${ids[0]}`)).results[0].state).toBe("delivered");
  expect(statSync(args[1]).mode & 0o777).toBe(0o700);
  for (const name of readdirSync(args[1])) {
    expect(statSync(join(args[1], name)).mode & 0o777).toBe(name === "bodies" ? 0o700 : 0o600);
  }
});

testWith("strace")("the answer 'queued' comes only after a sync, which concurrent requests share", async () => {
  const trace = join(folder(), "trace");
  const calls = "trace=fdatasync,write,writev,sendto,sendmsg";
  const prefix = [
    "strace",
    "-f",
    "-D",
    "--seccomp-bpf",
    "-o",
    trace,
    "-e",
    calls,
    "-e",
    "inject=fdatasync:delay_enter=100000",
  ];
  const waypost = await startProxy([await deadUrl()], UPFRONT, { prefix });
  const events = () =>
    readFileSync(trace, "latin1")
      .split("\n")
      .map((line) => (/fdatasync.*= 0/.test(line) ? "s" : line.includes("HTTP/1.1 202") ? "a" : ""))
      .join("");
  const before = events().length;
  for (let count = 0; count < 3; count++) await enqueue(waypost, "/");
  await Promise.all(Array.from({ length: 64 }, () => enqueue(waypost, "/")));
  const after = await until(() => events().split("a").length > 67 && events().slice(before));
  expect(after).toMatch(/^(s+a){3}s/);
  expect(after.replaceAll("a", "").length).toBeLessThan(3 + 32);
});

test("rules by method and path say what is queued", async () => {
  const rules = ["--queue", "POST /orders/secret !, POST /orders/*, PUT", "--queued-status", "201"];
  const waypost = await startProxy([await deadUrl()], rules);
  const status = async (method, path) => (await waypost.get(path, { method })).status;
  expect([await status("POST", "/orders/1?x=1"), await status("PUT", "/a")]).toEqual([201, 201]);
  expect([await status("POST", "/orders/secret?x"), await status("POST", "/b"), await status("GET", "/a")]).toEqual([
    502, 502, 502,
  ]);
});

test("a request that may have arrived is queued under the key that it already carried", async () => {
  const node = await startServer(answering(503));
  const waypost = await startProxy([node]);
  const id = await enqueue(waypost, "/a", { method: "PUT", body: "1" });
  await until(() => node.requests.length >= 3);
  expect(new Set(node.requests.map(({ headers }) => headers["idempotency-key"]))).toEqual(new Set([id]));
});

test("the head is retried after no answer, 408, 429, 502, 503 and 504, while any other 4xx is final", async () => {
  const scripts = { "/1": [0, 408, 200], "/2": [429, 502, 404], "/3": [503, 504, 302], "/4": [409] };
  const node = await startServer(({ url, socket }, response) => {
    const status = scripts[url].shift();
    if (status === 0) socket.destroy();
    else response.writeHead(status).end();
  });
  const waypost = await startProxy([node], UPFRONT);
  for (const path of Object.keys(scripts)) await enqueue(waypost, path);
  await waypost.drained();
  expect(urls(node).join("")).toBe("/1/1/1/2/2/2/3/3/3/4");
  expect(await waypost.metric("dead_letters")).toBe(2);
});

test.each(["proxy", "replicate"])(
  "%s mode sends the next entry only when the last response has ended",
  async (mode) => {
    const commits = [];
    const node = await startServer(({ url }, response) => {
      response.write("working");
      response.on("close", () => commits.push(response.writableEnded ? url : `cut ${url}`));
      setTimeout(() => response.end(), url === "/1" ? 1300 : 0);
    });
    const waypost = await startMode(mode, [node], ["--ping", "off", ...UPFRONT]);
    for (const path of ["/1", "/2"]) await (await waypost.get(path, { method: "POST" })).body.cancel();
    await until(() => commits.length === 2);
    expect(commits).toEqual(["/1", "/2"]);
  },
);

test("a node that says yes before it has read the body still gets all of it", async () => {
  let received = -1;
  const node = await startTcpServer((socket) => {
    socket.once("data", (first) => {
      received = first.length - first.indexOf("\r\n\r\n") - 4;
      socket.write("HTTP/1.1 202 Accepted\r\nContent-Length: 0\r\n\r\n");
      socket.on("data", (chunk) => {
        received += chunk.length;
      });
    });
  });
  const waypost = await startProxy([node], UPFRONT);
  await enqueue(waypost, "/", { body: Buffer.alloc(12_000_000) });
  await waypost.drained();
  await until(() => node.sockets.size === 0);
  expect(received).toBe(12_000_000);
});

test("Retry-After is honoured", async () => {
  const times = [];
  const node = await startServer((_, response) => {
    response.writeHead(times.push(performance.now()) === 1 ? 429 : 200, { "Retry-After": "1" }).end();
  });
  const waypost = await startProxy([node], UPFRONT);
  await enqueue(waypost, "/");
  await waypost.drained();
  expect(times[1] - times[0]).toBeGreaterThan(950);
});

test("a request that breaks every node is a dead letter after three tries, blocks nothing, and can be replayed", async () => {
  const node = await startServer(({ url }, response) => response.writeHead(url === "/bad" ? 500 : 200).end());
  const args = [...UPFRONT, "--data", folder()];
  const first = await startProxy([node], args);
  const id = await enqueue(first, "/bad", { body: "poison" });
  await enqueue(first, "/good");
  await first.drained();
  expect(urls(node)).toEqual(["/bad", "/bad", "/bad", "/good"]);
  await first.stop("SIGKILL");

  const second = await startProxy([node], args);
  expect((await second.call("GET", "/dead-letters")).results).toMatchObject([
    { id, reason: expect.stringContaining("500") },
  ]);
  node.handle = answering(200);
  expect((await second.call("POST", `/dead-letters/${id}/replay`)).status).toBe(202);
  await second.drained();
  expect([String(node.requests.at(-1).body), node.requests.at(-1).headers["idempotency-key"]]).toEqual(["poison", id]);
  expect((await second.call("GET", "/dead-letters")).total).toBe(0);
});

test("an entry is not buried while a node that would take it has not been asked", async () => {
  const nodes = [];
  while (nodes.length < 5) nodes.push(await startServer(answering(nodes.length < 4 ? 500 : 200)));
  const waypost = await startProxy(nodes, [...UPFRONT, "--policy", "priority"]);
  await enqueue(waypost, "/");
  await waypost.drained();
  expect([nodes[4].requests.length, await waypost.metric("dead_letters")]).toEqual([1, 0]);
});

test("live traffic passes the backlog, except a write to a path that has a queued request", async () => {
  let blocked = true;
  const taken = [];
  const node = await startServer(({ method, url, body }, response) => {
    const refuse = blocked && String(body) === "old";
    if (!refuse) taken.push(`${method} ${url} ${body}`);
    response.writeHead(refuse ? 503 : 200).end();
  });
  const waypost = await startProxy([node], ["--queue", "PUT,POST,PATCH"]);
  await enqueue(waypost, "/doc?v=1", { method: "PUT", body: "old" });
  await enqueue(waypost, "/doc?v=2", { method: "PATCH", body: "new" });
  const live = async (method, path) => (await waypost.get(path, { method })).status;
  expect([await live("GET", "/doc"), await live("POST", "/doc"), await live("PUT", "/other")]).toEqual([200, 200, 200]);
  // It may neither overtake nor be queued.
  expect(await live("DELETE", "/doc")).toBe(503);
  blocked = false;
  await waypost.drained();
  expect(taken.slice(3)).toEqual(["PUT /doc?v=1 old", "PATCH /doc?v=2 new"]);
  expect(await live("DELETE", "/doc")).toBe(200);
});

test("a write that fails slowly is queued ahead of a later one for its path, and never after one that succeeded", async () => {
  const held = [];
  const node = await startServer(({ body }, response) => {
    if (String(body) === "old") held.push(response);
    else response.writeHead(String(body) === "new" ? 200 : 503).end();
  });
  const waypost = await startProxy([node]);
  const put = (path, body) => waypost.get(path, { method: "PUT", body }).then(({ status }) => status);
  const overtaken = put("/a%40b", "old");
  await until(() => held.length === 1);
  expect(await put("/a@b", "new")).toBe(200);
  held[0].writeHead(503).end();
  expect([await overtaken, await waypost.metric("queue_entries")]).toEqual([409, 0]);

  const first = put("/doc", "old");
  await until(() => held.length === 2);
  const second = put("/doc", "later");
  await until(() => String(node.requests.at(-1).body) === "later");
  node.requests.length = 0;
  node.handle = answering(200);
  held[1].writeHead(503).end();
  expect([await first, await second]).toEqual([202, 202]);
  await waypost.drained();
  expect(node.requests.map(({ body }) => String(body))).toEqual(["old", "later"]);
});

test("concurrent writes for one path are all queued during an outage", async () => {
  const waypost = await startProxy([await deadUrl()]);
  const client = async () => {
    for (let count = 0; count < 10; count++)
      await enqueue(waypost, "/doc", { method: "PUT", body: "x".repeat(100_000) });
  };
  await Promise.all(Array.from({ length: 16 }, client));
  expect(await waypost.metric("queue_entries")).toBe(160);
  expect(waypost.stderr.match(/a request to a node failed.*connection refused/g)).toHaveLength(1);
});

test("one node's Retry-After does not hold back the others", async () => {
  const [closed, late] = [await startServer(answering(503, "", { "Retry-After": "3600" })), await startServer()];
  await late.stop();
  const waypost = await startProxy([closed, late], UPFRONT);
  await enqueue(waypost, "/");
  await waypost.logged(/a delivery failed/);
  await late.start();
  await waypost.drained();
  expect([closed.requests.length, late.requests.length]).toEqual([1, 1]);
});

test("a sick node makes two dead letters at most while another is away", async () => {
  const [sick, away] = [await startServer(answering(500)), await startServer()];
  await away.stop();
  const waypost = await startProxy([sick, away], UPFRONT);
  for (const path of ["/1", "/2", "/3", "/4"]) await enqueue(waypost, path);
  await until(() => urls(sick).filter((path) => path === "/3").length > 3);
  await away.start();
  await waypost.drained();
  expect(urls(away)).toEqual(["/3", "/4"]);
});

test("SIGTERM lets the delivery under way end, so that it is not repeated", async () => {
  let finish;
  const node = await startServer((_, response) => {
    finish = () => response.end();
  });
  const args = [...UPFRONT, "--data", folder()];
  const first = await startProxy([node], args);
  await enqueue(first, "/1");
  await enqueue(first, "/2");
  await until(() => finish);
  first.signal("SIGTERM");
  await first.logged(/stopping/);
  node.handle = answering(200);
  finish();
  expect(await first.exited).toBe(0);
  await (await startProxy([node], args)).drained();
  expect(urls(node)).toEqual(["/1", "/2"]);
});

describe("limits", () => {
  test.each([
    ["--max-queue", "3"],
    ["--max-queue-bytes", "35KB"],
  ])("past %s the answer is 503, nothing is dropped, and room comes back", async (...limit) => {
    const node = await startServer(answering(503));
    const waypost = await startProxy([node], [...UPFRONT, ...limit]);
    const post = (path) => waypost.get(path, { method: "POST", body: "x".repeat(10_000) });
    const answers = await Promise.all(Array.from({ length: 10 }, (_, index) => post(`/${index}`)));
    const accepted = answers.flatMap(({ status }, index) => (status === 202 ? [`/${index}`] : []));
    expect(accepted.length).toBe(3);
    const refused = answers.find(({ status }) => status !== 202);
    expect([refused.status, refused.headers.get("retry-after")]).toEqual([503, "5"]);
    expect((await refused.json()).message).toContain(limit[0]);
    node.handle = answering(200);
    await waypost.drained();
    expect([...new Set(urls(node))].sort()).toEqual(accepted);
    expect((await post("/again")).status).toBe(202);
  });

  test("a body too large to queue gets 413, whether or not it states its length", async () => {
    const waypost = await startProxy([await deadUrl()], ["--max-body", "100KB"]);
    await enqueue(waypost, "/", { body: "x".repeat(100_000) });
    for (const body of [
      "x".repeat(100_001),
      "x".repeat(5_000_000),
      new Blob(["x".repeat(500_000)]).stream().pipeThrough(new TransformStream()),
    ]) {
      expect((await waypost.get("/", { method: "POST", body })).status).toBe(413);
    }
    expect(await waypost.metric("queue_entries")).toBe(1);
  });

  test("bodies share one memory budget", async () => {
    const waypost = await startProxy([await deadUrl()], [...UPFRONT, "--max-body", "100KB", "--max-buffered", "100KB"]);
    const head = "POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 90000\r\n\r\n";
    const holder = await openSocket(waypost.port, head + "x".repeat(80_000));
    await until(async () => (await waypost.metric("proxy_buffered_bytes")) >= 80_000);
    const body = "x".repeat(50_000);
    expect((await waypost.get("/", { method: "POST", body })).status).toBe(503);
    holder.write("x".repeat(10_000));
    await holder.heard("202");
    await enqueue(waypost, "/", { body });
  });

  test("disk space comes back as entries leave", async () => {
    const node = await startServer(answering(503));
    const data = folder();
    const waypost = await startProxy([node], [...UPFRONT, "--data", data]);
    const used = () => readdirSync(data).reduce((sum, name) => sum + statSync(join(data, name)).size, 0);
    for (let count = 0; count < 120; count++) await enqueue(waypost, "/", { body: randomBytes(250_000) });
    expect(used()).toBeGreaterThan(30_000_000);
    node.handle = answering(200);
    await until(() => used() < 200_000, "the folder to shrink", 40_000);
  });
});

describe("start-up is refused clearly", () => {
  async function refusal(data) {
    const { code, stderr } = await runWaypost([
      "--mode",
      "proxy",
      "--nodes",
      await deadUrl(),
      "--port",
      "0",
      "--data",
      data,
    ]);
    expect([code, stderr.trim().split("\n").length]).toEqual([1, 1]);
    return stderr;
  }

  async function folderWithQueue(signal) {
    const data = folder();
    const waypost = await startProxy([await deadUrl()], ["--data", data]);
    for (let count = 0; count < 24; count++) await enqueue(waypost, "/", { body: randomBytes(250_000) });
    await waypost.stop(signal);
    return data;
  }

  test("for a second process on the folder, and the first goes on", async () => {
    const data = folder();
    const first = await startProxy([await deadUrl()], ["--data", data]);
    expect(await refusal(data)).toContain("in use by another Waypost");
    await enqueue(first, "/");
  });

  test.each([
    ["overwritten", "SIGTERM", (bytes) => bytes.fill("junk")],
    ["cut short", "SIGTERM", (bytes) => bytes.subarray(0, 100_000)],
    ["emptied beside its journal", "SIGKILL", (bytes) => bytes.subarray(0, 0)],
    ["with bad pages and a journal", "SIGKILL", (bytes) => bytes.fill(7, 400_000, 900_000)],
  ])("for a database that is %s, which is left untouched", async (_, signal, damage) => {
    const data = await folderWithQueue(signal);
    const path = join(data, "queue.db");
    writeFileSync(path, damage(readFileSync(path)));
    const names = readdirSync(data);
    const contents = () => names.map((name) => Bun.hash(readFileSync(join(data, name))));
    const before = contents();
    expect(await refusal(data)).toContain("is damaged");
    expect(contents()).toEqual(before);
  });

  test("for a newer format", async () => {
    const data = await folderWithQueue("SIGTERM");
    const database = new DatabaseSync(join(data, "queue.db"));
    database.exec("PRAGMA user_version = 3");
    database.close();
    expect(await refusal(data)).toContain("from a newer Waypost");
  });

  test("for a data folder that cannot be made", async () => {
    expect(await refusal(join(folder({ file: "" }), "file/data"))).toContain("--data");
  });
});
