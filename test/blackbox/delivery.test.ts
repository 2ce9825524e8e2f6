// Proxy mode's queue in front of applications that refuse, break, hang and start slowly.
import { afterEach, expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { cleanUp, folder } from "../support/cleanup.ts";
import { startServer } from "../support/http.ts";
import { startNats } from "../support/nats.ts";
import { testWith } from "../support/programs.ts";
import { answering, enqueue, startMode, startProxy } from "../support/proxy.ts";
import { onEachStore } from "../support/stores.ts";
import { until } from "../support/wait.ts";
import { runWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

const UPFRONT = ["--queue-upfront"];

function writes(node) {
  return node.requests.filter(({ method }) => method !== "HEAD").map(({ url }) => url);
}

function pause(waypost, { port }, maintenance) {
  return waypost.call("PUT", `/nodes/127.0.0.1/${port}`, { maintenance });
}

async function fate(waypost, id) {
  return (await waypost.call("GET", `/entries/${id}`)).results?.[0];
}

async function command({ apiPort }, words) {
  const { stdout, stderr } = await runWaypost(["queue", ...words.split(" "), "--api-port", `${apiPort}`]);
  return stdout + stderr;
}

const statusInPath = ({ url }, response) => response.writeHead(Number(url.split("/")[1]) || 200).end();

onEachStore((it, storeArgs) => {
  it("a refusal is a dead letter with its status; a 404 to a DELETE, or a redirect, is a delivery", async () => {
    const node = await startServer(statusInPath);
    const waypost = await startProxy([node], [...UPFRONT, ...(await storeArgs())]);
    const ids = [];
    for (const request of [
      "POST /400",
      "POST /401",
      "PUT /404",
      "DELETE /404",
      "DELETE /410",
      "POST /303",
      "POST /201",
    ]) {
      const [method, path] = request.split(" ");
      ids.push(await enqueue(waypost, path, { method }));
    }
    await waypost.drained();
    const fates = await Promise.all(ids.map((id) => fate(waypost, id)));
    expect(fates.map(({ state, status }) => `${state} ${status}`).join()).toBe(
      "dead 400,dead 401,dead 404,delivered 404,delivered 410,delivered 303,delivered 201",
    );
    expect(node.requests.length).toBe(7);
    await waypost.logged(new RegExp(`moved to the dead letters id=${ids[0]} .*status 400`));

    expect((await waypost.call("DELETE", "/dead-letters?status=all")).status).toBe(400);
    expect(await command(waypost, "delete all --status 401")).toBe("Dead letters deleted: 1\n");
    node.handle = answering(202);
    await waypost.call("POST", `/dead-letters/${ids[0]}/replay`);
    await waypost.drained();
    expect(await fate(waypost, ids[0])).toMatchObject({ state: "delivered", status: 202 });
    expect(await waypost.call("DELETE", "/dead-letters")).toMatchObject({ status: 200, deleted: 1 });
    expect([await fate(waypost, ids[1]), await fate(waypost, ids[2])]).toEqual([undefined, undefined]);
  });

  it("refusals never fill the queue: their oldest go, counted and logged, and no other dead letter does", async () => {
    const node = await startServer(statusInPath);
    const waypost = await startProxy([node], [...UPFRONT, "--max-queue", "3", ...(await storeArgs())]);
    for (const path of ["/500", "/400/1", "/400/2", "/400/3", "/400/4", "/400/5", "/200"]) {
      await enqueue(waypost, path);
      await waypost.drained();
    }
    const { results } = await waypost.call("GET", "/dead-letters");
    expect(results.map(({ target, expendable }) => `${target} ${expendable}`)).toEqual([
      "/500 false",
      "/400/3 true",
      "/400/4 true",
      "/400/5 true",
    ]);
    expect(await waypost.metric("dropped_dead_letters_total")).toBe(2);
    expect(waypost.stderr.match(/dead letter was dropped/g)).toHaveLength(2);
    expect((await waypost.call("GET", "/problems")).results.map(({ key }) => key)).toContain("dead-letters-dropped");
  });

  it("a request that always gets a reset, a time-out, 502 or 504 from a healthy node leaves after --max-tries", async () => {
    const node = await startServer((request, response) => {
      if (request.url === "/reset") request.socket.destroy();
      else if (request.url !== "/hang") statusInPath(request, response);
    });
    const args = [...UPFRONT, "--max-tries", "2", "--delivery-timeout", "300ms", ...(await storeArgs())];
    const waypost = await startMode("proxy", [node], args);
    for (const path of ["/reset", "/a", "/hang", "/b", "/502", "/c", "/504", "/d"]) await enqueue(waypost, path);
    await waypost.drained();
    expect(writes(node).join("")).toBe("/reset/reset/a/hang/hang/b/502/502/c/504/504/d");
    expect((await waypost.call("GET", "/dead-letters")).results).toMatchObject(
      [null, null, 502, 504].map((status) => ({ status, expendable: false })),
    );
  });

  it("a sick node makes three dead letters, also across a restart, and one accepted write ends that", async () => {
    const node = await startServer(answering(500));
    const args = [...UPFRONT, "--queue-concurrency", "5", "--queue", "POST", ...(await storeArgs())];
    const first = await startProxy([`${node.url};maintenance`], args);
    for (let count = 0; count < 12; count++) await enqueue(first, `/${count}`);
    await pause(first, node, false);
    await until(() => node.requests.length >= 3 * 3 + 5 * 4);
    await first.stop();
    node.requests.length = 0;
    const second = await startProxy([node], args);
    await until(() => node.requests.length >= 5 * 4);
    const problems = async () => (await second.call("GET", "/problems")).results.map(({ key }) => key);
    expect([await second.metric("dead_letters"), await problems()]).toEqual([
      3,
      expect.arrayContaining(["writes-failing"]),
    ]);

    node.handle = ({ url }, response) => response.writeHead(url === "/live" ? 200 : 503).end();
    expect((await second.get("/live", { method: "PUT" })).status).toBe(200);
    await until(async () => !(await problems()).includes("writes-failing"));
    node.handle = answering(200);
    await second.drained();
    expect(await second.metric("dead_letters")).toBe(3);
  });

  it("an entry past --queue-max-age becomes a dead letter while no node is up, and is never sent", async () => {
    const node = await startServer();
    const waypost = await startProxy([`${node.url};maintenance`], ["--queue-max-age", "700ms", ...(await storeArgs())]);
    const ids = [await enqueue(waypost, "/1"), await enqueue(waypost, "/2")];
    await waypost.drained();
    expect(await fate(waypost, ids[1])).toMatchObject({ reason: "older than --queue-max-age", expendable: false });
    await pause(waypost, node, false);
    await waypost.call("POST", `/dead-letters/${ids[1]}/replay`);
    await waypost.drained();
    expect(writes(node)).toEqual(["/2"]);
  });

  it("a waiting entry can be withdrawn, for good, but not one that is being sent or was delivered", async () => {
    let finish;
    const node = await startServer(({ url }, response) => {
      if (url === "/stuck") response.writeHead(503, { "Retry-After": "600" }).end();
      else if (url === "/slow" && !finish) finish = () => response.end();
      else response.end();
    });
    const args = [...UPFRONT, ...(await storeArgs())];
    const first = await startProxy([node], args);
    const ids = [];
    for (const path of ["/stuck", "/slow", "/mistake", "/last"]) ids.push(await enqueue(first, path));
    const withdraw = async (waypost, id) => (await waypost.call("DELETE", `/entries/${id}`)).status;
    await first.logged(/a delivery failed/);
    expect(await command(first, `withdraw ${ids[2]}`)).toBe(`Withdrew ${ids[2]}\n`);
    expect(await withdraw(first, ids[0])).toBe(200);
    await until(() => finish);
    expect([await withdraw(first, ids[1]), await withdraw(first, ids[2])]).toEqual([409, 404]);
    expect((await first.call("GET", "/queues/cluster")).results.map(({ target }) => target)).toEqual([
      "/slow",
      "/last",
    ]);
    first.signal("SIGTERM");
    await first.logged(/stopping/);
    finish();
    await first.exited;
    const second = await startProxy([node], args);
    await second.drained();
    expect([writes(node), await withdraw(second, ids[3])]).toEqual([["/stuck", "/slow", "/last"], 409]);
    expect([await fate(second, ids[2]), await second.metric("dead_letters")]).toEqual([undefined, 0]);
  });

  it("with --queue-concurrency, N are in flight, a stuck entry holds up only its path, and a path keeps its order", async () => {
    const held = new Map();
    const node = await startServer(({ body }, response) => held.set(String(body), response));
    const args = [...UPFRONT, "--queue-concurrency", "4", ...(await storeArgs())];
    const waypost = await startProxy([`${node.url};maintenance`], args);
    const requests = ["POST /doc", "PUT /doc?v=2", "POST /%64oc", "DELETE /doc", ...Array(5).fill("POST /hook")];
    for (const [index, request] of requests.entries()) {
      const [method, path] = request.split(" ");
      await enqueue(waypost, path, { method, body: `${index}` });
    }
    await pause(waypost, node, false);
    const step = async (answered, expected) => {
      for (const name of answered) held.get(name).end();
      for (const name of answered) held.delete(name);
      await until(() => held.size >= expected.length);
      await waypost.call("GET", "/queues");
      expect([...held.keys()].sort().join("")).toBe(expected);
    };
    await step("", "0456");
    await step("546", "078");
    await step("78", "0");
    await until(async () => (await waypost.metric("queue_entries")) === 4);
    await enqueue(waypost, "/late", { body: "9" });
    await step("", "09");
    for (const [answered, expected] of ["09:1", "1:2", "2:3", "3:"].map((each) => each.split(":")))
      await step(answered, expected);
    await waypost.drained();
    expect(node.requests.length).toBe(10);
  });

  it("a backlog that drains has an estimate, and logs its progress and its end", async () => {
    const node = await startServer((_, response) => setTimeout(() => response.end(), node.delay));
    node.delay = 100;
    const waypost = await startProxy([`${node.url};maintenance`], await storeArgs());
    await Promise.all(Array.from({ length: 150 }, () => enqueue(waypost, "/")));
    const queue = async () => (await waypost.call("GET", "/queues")).results[0];
    expect(await queue()).toMatchObject({ depth: 150, eta_seconds: null, per_second: null });
    await pause(waypost, node, false);
    await until(
      async () =>
        (await queue()) && /a backlog is draining consumer=cluster entries=\d+ .*eta_seconds=\d/.test(waypost.stderr),
    );
    const { depth, per_second, eta_seconds } = await queue();
    expect(per_second).toBeGreaterThan(0);
    expect(per_second).toBeLessThan(12);
    expect(eta_seconds * per_second).toBeWithin(depth * 0.99, depth + 13);
    expect(await command(waypost, "list")).toMatch(/gone in about \d+ (s|min), at [\d.]+\/s/);
    node.delay = 0;
    await waypost.drained();
    await waypost.logged(/a backlog is gone/);
  });
});

test.each([
  ["a gateway that answers 502 to pings too", 502, 502, []],
  ["a node that answers pings, but writes with 503", 200, 503, []],
  ["a node that answers pings, but writes with 429", 200, 429, []],
  ["502s, with --max-tries 0", 200, 502, ["--max-tries", "0"]],
  ["502s, with nothing to show that the node is otherwise well", 200, 502, ["--ping", "off"]],
])("no dead letter comes of %s", async (_, toPings, toWrites, args) => {
  const node = await startServer();
  const waypost = await startMode("proxy", [node], [...UPFRONT, "--max-tries", "1", ...args]);
  await until(async () => (await waypost.metric("node_up")) === 1);
  node.handle = ({ method }, response) => response.writeHead(method === "HEAD" ? toPings : toWrites).end();
  await enqueue(waypost, "/");
  await until(() => writes(node).length >= 4);
  expect(await waypost.metric("dead_letters")).toBe(0);
});

test("with pings off, live traffic shows that the node is well", async () => {
  const node = await startServer(statusInPath);
  const waypost = await startProxy([node], [...UPFRONT, "--max-tries", "2"]);
  await enqueue(waypost, "/502");
  await until(async () => (await waypost.get("/")).ok && (await waypost.metric("dead_letters")) === 1);
});

test("a queued request may take longer than --timeout, and runs once", async () => {
  const node = await startServer((_, response) => setTimeout(() => response.end(), 700));
  const waypost = await startProxy([node], [...UPFRONT, "--timeout", "300ms"]);
  await enqueue(waypost, "/slow");
  await waypost.drained();
  expect(writes(node)).toEqual(["/slow"]);
});

test("what is delivered, withdrawn or deleted does not stay readable in the data folder", async () => {
  const node = await startServer(statusInPath);
  const data = folder();
  const waypost = await startProxy([`${node.url};maintenance`], ["--data", data]);
  const isReadable = (secret) =>
    readdirSync(data, { withFileTypes: true }).some(
      (file) => file.isFile() && readFileSync(join(data, file.name)).includes(secret),
    );
  const send = (path, secret, bytes) =>
    enqueue(waypost, `${path}?token=${secret}`, {
      body: `password=${secret}&`.repeat(bytes),
      headers: { Authorization: secret },
    });
  await Promise.all(
    Array.from({ length: 300 }, (_, index) => send(`/${index % 9 ? 200 : 400}`, "hunter2", 1 + (index % 7) ** 4)),
  );
  const id = await send("/200", "swordfish", 1);
  expect([isReadable("hunter2"), isReadable("swordfish")]).toEqual([true, true]);
  await waypost.call("DELETE", `/entries/${id}`);
  await until(() => !isReadable("swordfish"));
  await pause(waypost, node, false);
  await waypost.drained();
  await waypost.call("DELETE", "/dead-letters");
  await until(() => !isReadable("hunter2"));
});

testWith("nats-server")(
  "another instance can withdraw what the delivering one has read ahead, and knows its statuses",
  async () => {
    const held = [];
    const node = await startServer((_, response) => held.push(response));
    const args = [...UPFRONT, "--queue-concurrency", "2", "--nats", (await startNats()).url];
    const holder = await startProxy([node], args);
    const ids = [];
    for (const path of ["/1", "/2", "/3", "/4"]) ids.push(await enqueue(holder, path));
    await until(() => held.length === 2);
    const other = await startProxy([node], args);
    const withdraw = async (id) => (await other.call("DELETE", `/entries/${id}`)).status;
    expect([await withdraw(ids[1]), await withdraw(ids[2])]).toEqual([409, 200]);
    node.handle = answering(201);
    for (const response of held) response.end();
    await other.drained();
    expect([writes(node).sort(), (await fate(other, ids[3])).status]).toEqual([["/1", "/2", "/4"], 201]);
  },
);

test("a large body's file is charged, stays for its dead letter and its replay, and goes with its last entry", async () => {
  const node = await startServer(statusInPath);
  const data = folder();
  const args = ["--data", data, "--max-queue-bytes", "3500KB"];
  const first = await startProxy([`${node.url};maintenance`], args);
  const body = randomBytes(1_000_000);
  const files = () => readdirSync(join(data, "bodies"));
  const ids = [];
  for (const path of ["/400", "/500", "/200"]) ids.push(await enqueue(first, path, { body }));
  expect((await first.get("/full", { method: "POST", body })).status).toBe(503);
  await first.call("DELETE", `/entries/${ids[2]}`);
  await pause(first, node, false);
  await first.drained();
  await until(() => files().length === 2);
  await first.stop("SIGKILL");

  node.handle = answering(200);
  const second = await startProxy([node], args);
  await second.call("POST", `/dead-letters/${ids[0]}/replay`);
  await second.drained();
  expect([node.requests.at(-1).url, node.requests.at(-1).body.equals(body)]).toEqual(["/400", true]);
  await until(() => files().length === 1);
  await second.call("DELETE", "/dead-letters");
  await until(() => files().length === 0);
});

test.each(["proxy", "replicate"])(
  "in %s mode an entry whose body file is lost is a dead letter, and blocks nothing",
  async (mode) => {
    const node = await startServer();
    const data = folder();
    const waypost = await startMode(mode, [`${node.url};maintenance`], ["--ping", "off", "--data", data]);
    const id = await enqueue(waypost, "/lost", { body: Buffer.alloc(500_000) });
    await enqueue(waypost, "/next");
    rmSync(join(data, "bodies"), { recursive: true });
    await pause(waypost, node, false);
    await waypost.drained();
    expect([writes(node), (await fate(waypost, id)).reason]).toEqual([
      ["/next"],
      expect.stringContaining("is missing"),
    ]);
  },
);
