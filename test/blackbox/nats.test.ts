import { afterEach, expect } from "bun:test";
import { randomBytes } from "node:crypto";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { natsChaos, sendWrite } from "../support/chaos.ts";
import { cleanUp, folder } from "../support/cleanup.ts";
import { startServer } from "../support/http.ts";
import { findFaults, startWriters } from "../support/ledger.ts";
import { runClient } from "../support/mirrors.ts";
import { askJetStream, natsConfig, refusal, startNats, startNatsCluster } from "../support/nats.ts";
import { testWith } from "../support/programs.ts";
import { answering, deadUrl, enqueue, startApp, startMode, startProxy } from "../support/proxy.ts";
import { until } from "../support/wait.ts";

afterEach(cleanUp);

const test = testWith("nats-server");

async function startPair(mode, nodes, args = []) {
  const nats = await startNats();
  const start = () => startMode(mode, nodes, ["--nats", nats.url, "--ping", "off", ...args]);
  return [await start(), await start(), nats];
}

test("two instances on three servers survive kill -9 of either, and of the stream's leader", async () => {
  const { faults, acknowledged } = await natsChaos({ seed: 3, victims: [0, "leader", 1] });
  expect(faults).toEqual([]);
  expect(acknowledged).toBeGreaterThan(50);
}, 180_000);

test("with no fault, two instances never overlap or repeat a delivery", async () => {
  const histories = [[], []];
  let overlaps = 0;
  const nodes = [];
  for (const history of histories) {
    let open = 0;
    const node = await startServer(({ body }, response) => {
      history.push(String(body));
      overlaps += open++;
      setTimeout(() => response.end(String(open--)), 1);
    });
    nodes.push(node);
  }
  const { urls } = await startNatsCluster();
  const start = () => startMode("replicate", nodes, ["--nats", urls, "--ping", "off"]);
  const instances = [await start(), await start()];
  const writers = startWriters(8, (name) => sendWrite(instances[name[0] % 2], name));
  await until(() => writers.total() > 400, "400 writes", 50_000).finally(writers.stop);
  await instances[0].drained();
  expect([overlaps, ...findFaults({ acknowledged: writers.acknowledged, histories, mostRepeats: 0 })]).toEqual([0]);
});

test("when NATS's storage is full, writes get 503 and the backlog can still be delivered", async () => {
  const node = await startServer(answering(503));
  const config = natsConfig("jetstream { max_file_store: 10MB }");
  const waypost = await startProxy([node], ["--nats", (await startNats(config)).url, "--queue-upfront"]);
  const post = (path) => waypost.get(path, { method: "POST", body: Buffer.alloc(500_000) });
  let accepted = 0;
  while (accepted < 30 && (await post(`/${accepted}`)).status === 202) accepted++;
  expect(accepted).toBeWithin(5, 20);
  expect(await (await post("/refused")).text()).toContain("storage is full");
  node.handle = answering(200);
  await waypost.drained();
  expect(new Set(node.requests.map(({ url }) => url)).size).toBe(accepted);
  await until(async () => (await post("/again")).status === 202);
});

test("a client gets the node's real answer, short or long, when another instance delivers its write", async () => {
  const large = randomBytes(3_000_000);
  const node = await startServer(({ url, headers }, response) => {
    const status = { "/short": 201, "/long": 200, "/bad": 500 }[url] ?? 200;
    response
      .writeHead(status, { "Set-Cookie": ["a=1", "b=2"], "X-Via": headers.host })
      .end(url === "/long" ? large : url);
  });
  const nats = await startNats();
  // The instances differ in the Host that they send, which shows who delivered.
  const start = (host) => startMode("replicate", [node], ["--nats", nats.url, "--ping", "off", "--host-header", host]);
  const [receiver] = [await start("client"), await start("node")];
  for (const [path, status, body] of [
    ["/short", 201, "/short"],
    ["/long", 200, large],
    ["/bad", 500, "/bad"],
  ]) {
    await until(async () => {
      const response = await receiver.get(path, { method: "POST" });
      expect([response.status, response.headers.getSetCookie()]).toEqual([status, ["a=1", "b=2"]]);
      expect(Bun.hash(await response.bytes())).toBe(Bun.hash(body));
      return response.headers.get("x-via") === `127.0.0.1:${node.port}`;
    });
  }
  expect(readdirSync(receiver.cwd)).toEqual([]);
});

test("a read through one instance sees a write answered through another", async () => {
  const [lagging, fresh] = [await startApp("a"), await startApp("b")];
  lagging.onWrite = () => 503;
  const [first, second] = await startPair("replicate", [lagging, fresh], ["--policy", "round-robin"]);
  for (let count = 0; count < 20; count++) {
    const [writer, reader] = count % 2 ? [first, second] : [second, first];
    expect((await writer.get(`/${count}`, { method: "PUT" })).status).toBe(201);
    expect(await (await reader.get("/")).text()).toEndWith(`/${count}`);
  }
});

test("a slow delivery keeps its claim, and another instance takes over within 10 s of its holder's death", async () => {
  const times = [];
  const node = await startServer((_, response) => times.push(performance.now()) > 1 && response.end());
  const nats = await startNats();
  const start = () => startProxy([node], ["--nats", nats.url, "--queue-upfront", "--timeout", "0"]);
  const holder = await start();
  const id = await enqueue(holder, "/1");
  await until(() => times.length === 1);
  const heir = await start();
  await enqueue(heir, "/2");
  await until(async () => (await heir.metric("queue_oldest_age_seconds")) > 7);
  expect(times.length).toBe(1);
  await holder.stop("SIGKILL");
  await until(() => times.length > 1, "the takeover", 10_000);
  await heir.drained();
  expect(node.requests.map(({ url }) => url)).toEqual(["/1", "/1", "/2"]);
  expect(node.requests[1].headers["idempotency-key"]).toBe(id);
});

test("a write waits behind a request that another instance queued for its path; dead letters are shared", async () => {
  const node = await startServer(({ body }, response) =>
    response.writeHead(String(body) === "old" ? 503 : 200, { "Retry-After": "600" }).end(),
  );
  const [first, second] = await startPair("proxy", [node]);
  const id = await enqueue(first, "/doc", { method: "PUT", body: "old" });
  await enqueue(second, "/doc", { method: "PUT", body: "new" });
  expect((await second.get("/other", { method: "PUT" })).status).toBe(200);
  const stuckOn = async (waypost) => (await waypost.call("GET", "/queues")).results[0].stuck_on;
  const bystander = await until(async () => ((await stuckOn(first)) && second) || ((await stuckOn(second)) && first));
  await bystander.call("POST", "/queues/cluster/skip");
  await first.drained();
  expect(String(node.requests.at(-1).body)).toBe("new");
  for (const waypost of [first, second])
    expect((await waypost.call("GET", `/entries/${id}`)).results[0].state).toBe("dead");
});

test("a mirror drained through one redirector is drained for all, and for one that starts later", async () => {
  const [a, b] = [await startServer(), await startServer()];
  const [first, second, nats] = await startPair("redirect", [`${a.url};priority=1`, b]);
  const location = async (waypost) => (await waypost.get("/x")).headers.get("location");
  expect(await location(second)).toBe(`${a.url}/x`);
  await Promise.all([
    first.call("PUT", `/nodes/127.0.0.1/${a.port}`, { maintenance: true }),
    second.call("PUT", `/nodes/127.0.0.1/${b.port}`, { weight: 9 }),
  ]);
  const third = await startMode("redirect", [`${a.url};priority=1`, b], ["--nats", nats.url, "--ping", "off"]);
  expect(await location(third)).toBe(`${b.url}/x`);
  for (const waypost of [first, second]) {
    await until(async () => (await location(waypost)) === `${b.url}/x` && (await waypost.metric("node_weight")) === 10);
  }

  await nats.kill();
  expect(await location(second)).toBe(`${b.url}/x`);
  expect((await second.call("PUT", `/nodes/127.0.0.1/${a.port}`, { maintenance: false })).status).toBe(503);
  expect(await location(second)).toBe(`${b.url}/x`);
});

test("while NATS is away, at start-up too, reads go on and writes get 503; then all recovers by itself", async () => {
  const app = await startApp("a");
  const nats = await startNats();
  await nats.kill();
  const waypost = await startMode("replicate", [app], ["--nats", nats.url, "--ping", "off"]);
  const status = async (method, path) => (await waypost.get(path, { method })).status;
  expect((await waypost.get("/")).headers.get("waypost-stale")).toBe("unknown");
  const accepted = [];
  for (const path of ["/1", "/2"]) {
    await until(async () => (await waypost.metric("nats_up")) === 0);
    expect([await status("GET", "/"), await status("POST", "/lost")]).toEqual([200, 503]);
    expect((await waypost.call("GET", "/nodes")).results).toMatchObject([{ backlog: null }]);
    await nats.start();
    await until(async () => (await status("POST", path)) < 300 && accepted.push(path));
    await waypost.drained();
    await nats.kill();
  }
  expect(app.taken).toEqual(accepted);
  expect(await waypost.stop()).toBe(0);
});

test("an instance that starts before NATS delivers to no node that was drained or deleted", async () => {
  const apps = [await startApp("a"), await startApp("b"), await startApp("c")];
  const nats = await startNats();
  const start = () => startMode("replicate", apps, ["--nats", nats.url, "--ping", "off"]);
  const first = await start();
  await first.call("PUT", `/nodes/127.0.0.1/${apps[1].port}`, { maintenance: true });
  await first.call("DELETE", `/nodes/127.0.0.1/${apps[2].port}`);
  await first.get("/1", { method: "POST" });
  await first.stop();
  await nats.kill();
  const second = await start();
  await nats.start();
  await until(async () => (await second.get("/2", { method: "POST" })).status === 201);
  expect([apps[1].offered, apps[2].offered, (await second.call("GET", "/queues")).total]).toEqual([[], [], 2]);
});

test("a body past what NATS carries gets 413, as start-up says", async () => {
  const node = await startServer(answering(200));
  const waypost = await startProxy([node], ["--nats", (await startNats()).url, "--queue-upfront"]);
  const largest = Number((await waypost.logged(/max_payload lowers --max-body.* bytes=(\d+)/))[1]);
  await enqueue(waypost, "/", { body: Buffer.alloc(largest) });
  expect((await waypost.get("/", { method: "POST", body: Buffer.alloc(largest + 1) })).status).toBe(413);
  await waypost.drained();
  expect(node.requests.map(({ body }) => body.length)).toEqual([largest]);
});

test("a lower --max-queue deletes nothing, and delivered entries leave the stream", async () => {
  const node = await startServer(answering(503));
  const nats = await startNats();
  const start = (most) =>
    startProxy([node], ["--nats", nats.url, "--nats-prefix", "shop", "--queue-upfront", "--max-queue", most]);
  const first = await start("5");
  for (let count = 0; count < 5; count++) await enqueue(first, `/${count}`);
  expect((await (await start("2")).get("/", { method: "POST" })).status).toBe(503);
  await enqueue(await start("6"), "/5");
  node.handle = answering(200);
  await first.drained();
  expect(new Set(node.requests.map(({ url }) => url)).size).toBe(6);
  await until(async () => (await askJetStream([nats], "$JS.API.STREAM.INFO.shop_log")).state.messages === 0);
});

test("start-up is refused while the local queue holds entries", async () => {
  const node = await startServer(answering(503));
  const [data, { url }] = [["--data", folder()], await startNats()];
  const local = await startProxy([node], [...data, "--queue-upfront"]);
  await enqueue(local, "/");
  await local.stop();
  expect(await refusal(["--mode", "proxy", ...data, "--nats", url])).toMatch(
    /holds 1 entry; to drain it, run without --nats/,
  );
  node.handle = answering(200);
  const draining = await startProxy([node], data);
  await draining.drained();
  await draining.stop();
  expect((await (await startProxy([node], [...data, "--nats", url])).get("/")).status).toBe(200);
});

test("a wrong login, no JetStream, too many replicas, another mode and a newer format are refused clearly", async () => {
  const guarded = await startNats(["--user", "u", "--pass", "p@ss"]);
  const wrong = await refusal(["--nats", `nats://u:hush@127.0.0.1:${guarded.port}`]);
  expect([wrong.includes("refused the login"), wrong.includes("hush")]).toEqual([true, false]);
  const right = await startMode("redirect", [await deadUrl()], ["--nats", `nats://u:p%40ss@127.0.0.1:${guarded.port}`]);
  expect(await right.metric("nats_up")).toBe(1);
  expect(await refusal(["--nats", (await startNats([], { jetstream: false })).url])).toContain("-js");

  const nats = await startNats();
  expect(await refusal(["--nats", nats.url, "--nats-replicas", "3"])).toContain("--nats-replicas");
  await startMode("redirect", [await deadUrl()], ["--nats", nats.url]);
  expect(await refusal(["--nats", nats.url, "--mode", "proxy"])).toContain("is used in redirect mode");
  await askJetStream([nats], "waypost.state.format", { version: 2 });
  expect(await refusal(["--nats", nats.url])).toContain("from a newer Waypost");
});

testWith("nats-server", "openssl")("TLS is verified, with a client certificate and a token", async () => {
  const cwd = folder();
  const openssl = (command) => runClient("openssl", command.split(" "), cwd);
  const key = "req -x509 -newkey rsa:2048 -nodes";
  await openssl(`${key} -subj /CN=ca -keyout ca.key -out ca.pem`);
  const leaf = "-addext subjectAltName=DNS:localhost,IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
  await openssl(`${key} -subj /CN=nats ${leaf} -CA ca.pem -CAkey ca.key -keyout key.pem -out cert.pem`);
  const [ca, cert, keyFile] = ["ca.pem", "cert.pem", "key.pem"].map((name) => join(cwd, name));
  const { port } = await startNats([
    "--tlsverify",
    "--tlscert",
    cert,
    "--tlskey",
    keyFile,
    "--tlscacert",
    ca,
    "--auth",
    "t0ken",
  ]);
  const server = ["--nats", `tls://t0ken@localhost:${port}`];
  expect(await refusal(server)).toContain("--nats-ca");
  expect(await refusal(["--nats", `tls://127.0.0.1:${(await startNats()).port}`])).toContain("TLS with NATS failed");
  const waypost = await startProxy(
    [await deadUrl()],
    [...server, "--nats-ca", ca, "--nats-cert", cert, "--nats-key", keyFile],
  );
  await enqueue(waypost, "/");
  expect(waypost.stderr).not.toContain("t0ken");
});

test("refused requests give up NATS's storage to new ones", async () => {
  const node = await startServer(answering(400));
  const config = natsConfig("jetstream { max_file_store: 10MB }");
  const waypost = await startProxy([node], ["--nats", (await startNats(config)).url, "--queue-upfront"]);
  for (let count = 0; count < 25; count++) {
    await until(async () => (await waypost.get("/", { method: "POST", body: Buffer.alloc(500_000) })).status === 202);
    await waypost.drained();
  }
  expect(await waypost.metric("dropped_dead_letters_total")).toBeGreaterThan(5);
});
