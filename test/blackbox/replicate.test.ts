import { afterEach, describe, expect, test } from "bun:test";
import { cleanUp, folder } from "../support/cleanup.ts";
import { freePort, rawRequest, startServer } from "../support/http.ts";
import { answering, enqueue, startApp, startMode, withAdmin } from "../support/proxy.ts";
import { startReplicas } from "../support/replicas.ts";
import { onEachStore } from "../support/stores.ts";
import { until } from "../support/wait.ts";
import { startWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

onEachStore((it, storeArgs) => {
  const startCluster = async (names, args = []) => startReplicas(names, [...(await storeArgs()), ...args]);

  it("concurrent writes reach every node once, in one order, with the client's Host; a read reaches one", async () => {
    const [waypost, ...apps] = await startCluster("abc");
    const methods = ["POST", "PUT", "PATCH", "DELETE"];
    const answers = await Promise.all(
      Array.from({ length: 100 }, (_, index) => waypost.say(methods[index % 4], `/${index}`)),
    );
    expect(answers.filter((answer) => /^201 [abc]$/.test(answer)).length).toBe(100);
    await waypost.drained();
    expect(apps[0].taken.length).toBe(100);
    for (const app of apps) expect(app.taken).toEqual(apps[0].taken);
    expect(apps[0].requests.find(({ method }) => method === "PUT").headers.host).toBe(`127.0.0.1:${waypost.port}`);
    await rawRequest(waypost.port, "GET /read HTTP/1.1\r\nHost: app.test\r\nConnection: close\r\n\r\n");
    const reads = apps.flatMap((app) => app.requests.filter(({ url }) => url === "/read"));
    expect(reads.map(({ headers }) => headers.host)).toEqual(["app.test"]);
  });

  it("a hung node delays nobody, and gets no read until it has caught up", async () => {
    const [waypost, slow] = await startCluster("ab", ["--policy", "priority", "--timeout", "50s"]);
    const gate = Promise.withResolvers();
    slow.onWrite = () => gate.promise;
    for (const path of ["/1", "/2", "/3"]) expect(await waypost.say("POST", path)).toBe("201 b");
    expect(await waypost.say("GET", "/")).toBe("200 b:/1/2/3");
    expect(slow.offered).toEqual(["/1"]);
    expect((await waypost.call("GET", "/nodes")).results.map(({ backlog }) => backlog)).toEqual([3, 0]);
    gate.resolve(201);
    await waypost.drained();
    expect(await waypost.say("GET", "/")).toBe("200 a:/1/2/3");
  });

  it("with no up-to-date node up, a lagging one serves the read and says how far behind it is, also after a restart", async () => {
    const [waypost, lagging, fresh] = await startCluster("ab");
    lagging.onWrite = () => 503;
    await waypost.say("POST", "/1");
    await waypost.say("POST", "/2");
    await fresh.stop();
    expect(await waypost.say("GET", "/")).toBe("200 a: 2");
    await enqueue(waypost, "/3", { signal: AbortSignal.timeout(15_000) });
    expect(await waypost.say("GET", "/")).toBe("200 a: 3");
    await waypost.stop("SIGKILL");
    expect(await (await waypost.restart()).say("GET", "/")).toBe("200 a: 3");
  });

  it("with no node up a write is queued, and each node catches up when its health check passes again", async () => {
    const [waypost, a, b] = await startCluster("ab", ["--ping-pattern", "^ready"]);
    await a.stop();
    b.healthText = "starting";
    await until(async () => (await waypost.metric("node_up")) === 0);
    await enqueue(waypost, "/1");
    await enqueue(waypost, "/2");
    expect(b.offered).toEqual([]);
    b.healthText = "ready";
    await a.start();
    await waypost.drained();
    expect([a.taken, b.taken]).toEqual([
      ["/1", "/2"],
      ["/1", "/2"],
    ]);
  });

  it("a client that hangs up does not take its write back", async () => {
    const [waypost, a] = await startCluster("a", ["--timeout", "50s"]);
    const gate = Promise.withResolvers();
    a.onWrite = () => gate.promise;
    const leaving = new AbortController();
    const sent = ["/1", "/2"].map((path) =>
      waypost.get(path, { method: "POST", signal: leaving.signal }).catch(() => {}),
    );
    await until(async () => (await waypost.metric("queue_entries")) === 2);
    leaving.abort();
    await Promise.all(sent);
    await until(async () => (await waypost.metric("proxy_in_flight_requests")) === 0);
    gate.resolve(201);
    await waypost.drained();
    expect(a.taken.sort()).toEqual(["/1", "/2"]);
  });

  describe("a 500", () => {
    it("from one node, to a write that another accepts, is retried there and never skipped", async () => {
      const [waypost, broken, slow] = await startCluster("ab");
      broken.onWrite = () => 500;
      slow.onWrite = () => until(() => broken.offered.length).then(() => 201);
      expect([await waypost.say("POST", "/1"), await waypost.say("POST", "/2")]).toEqual(["201 b", "201 b"]);
      await waypost.stop("SIGKILL");
      await slow.stop();
      broken.offered.length = 0;
      const restarted = await waypost.restart();
      await until(() => broken.offered.length > 4);
      broken.onWrite = () => 201;
      await until(() => broken.taken.length === 2);
      expect([broken.taken, await restarted.metric("dead_letters")]).toEqual([["/1", "/2"], 0]);
    });

    it("from every node goes to the client, and the write becomes a dead letter that an absent node skips too", async () => {
      const [waypost, a, b, absent] = await startCluster("abc");
      await waypost.set(absent, { maintenance: true });
      a.onWrite = b.onWrite = ({ url }) => (url === "/bad" ? 500 : 201);
      expect(await waypost.say("POST", "/bad")).toMatch(/^500 [ab]$/);
      expect(await waypost.say("POST", "/good")).toMatch(/^201/);
      await waypost.set(absent, { maintenance: false });
      await waypost.drained();
      expect([a.offered, b.offered, absent.offered]).toEqual([["/bad", "/good"], ["/bad", "/good"], ["/good"]]);

      a.onWrite = b.onWrite = () => 201;
      const [letter] = (await waypost.call("GET", "/dead-letters")).results;
      await waypost.call("POST", `/dead-letters/${letter.id}/replay`);
      await waypost.drained();
      for (const app of [a, b, absent]) expect(app.taken).toEqual(["/good", "/bad"]);
    });

    it("is still retried after the node that accepted the write is gone", async () => {
      const [waypost, broken, acceptor] = await startCluster("ab");
      broken.onWrite = () => 500;
      expect(await waypost.say("POST", "/1")).toBe("201 b");
      await waypost.call("DELETE", `/queues/127.0.0.1:${acceptor.port}`);
      await waypost.call("DELETE", `/nodes/127.0.0.1/${acceptor.port}`);
      expect(await waypost.say("GET", "/")).toBe("200 a: 1");
      await until(() => broken.offered.length > 4);
      expect(await waypost.metric("dead_letters")).toBe(0);
    });

    it("does not wait for a node that is far behind, and says when a silent node may hold the write", async () => {
      const [waypost, a, behind, silent] = await startCluster("abc", ["--timeout", "50s"]);
      behind.onWrite = () => new Promise(() => {});
      a.onWrite = ({ url }) => (url === "/bad" ? 500 : 201);
      silent.onWrite = ({ url, socket }) => (url === "/bad" ? new Promise(() => socket.destroy()) : 201);
      await waypost.say("POST", "/1");
      expect([await waypost.say("POST", "/bad"), await waypost.say("POST", "/2")]).toEqual([
        "500 a",
        expect.stringMatching(/^201/),
      ]);
      await waypost.logged(new RegExp(`diverged.* node=${silent.url} .*no answer`));
    });

    it("to one write after another from the only node that is there costs the absent node two at most", async () => {
      const [waypost, sick, absent] = await startCluster("ab");
      sick.onWrite = () => 500;
      for (const app of [sick, absent]) await waypost.set(app, { maintenance: true });
      for (const path of ["/1", "/2", "/3", "/4"]) await enqueue(waypost, path);
      await waypost.set(sick, { maintenance: false });
      await until(() => sick.offered.filter((path) => path === "/3").length > 3);
      await waypost.set(absent, { maintenance: false });
      await until(() => absent.taken.length === 2);
      expect([absent.taken, await waypost.metric("dead_letters")]).toEqual([["/3", "/4"], 2]);
    });

    it("is tried three times when no client waits, and a node that is stuck elsewhere does not hold that up", async () => {
      const [waypost, a, stuck] = await startCluster("ab");
      a.onWrite = ({ url }) => (url === "/bad" ? 500 : 201);
      stuck.onWrite = () => 503;
      await waypost.call(
        "PUT",
        "/nodes",
        [a, stuck].map(({ port }) => ({ host: "127.0.0.1", port, maintenance: true })),
      );
      for (const path of ["/1", "/bad", "/2"]) await enqueue(waypost, path);
      await waypost.set(stuck, { maintenance: false });
      await waypost.set(a, { maintenance: false });
      await until(async () => (await waypost.metric("queue_entries")) === 2);
      expect(a.offered).toEqual(["/1", "/bad", "/bad", "/bad", "/2"]);
      expect((await waypost.call("GET", "/queues")).results.map(({ depth }) => depth).sort()).toEqual([0, 2]);
    });
  });

  it("nodes that answer one write with different status classes are logged and counted, even across a restart", async () => {
    const [waypost, a, b] = await startCluster("ab");
    a.onWrite = ({ url }) => ({ "/1": 201, "/2": 404, "/3": 200, "/4": 400 })[url];
    b.onWrite = ({ url }) => ({ "/1": 409, "/2": 200, "/3": 204, "/4": 422 })[url];
    await waypost.set(b, { maintenance: true });
    for (const path of ["/1", "/2", "/3", "/4"]) await waypost.say("PUT", path);
    await waypost.stop("SIGKILL");
    const restarted = await waypost.restart();
    await restarted.set(b, { maintenance: false });
    await restarted.drained();
    expect(await restarted.metric("divergences_total")).toBe(2);
    await restarted.logged(/diverged.* path=\/2 .*\n/);
    expect(restarted.stderr.match(/diverged over a write.*/g)).toEqual([
      expect.stringMatching(/ path=\/1 .*status=409 other=2xx/),
      expect.stringMatching(/ path=\/2 .*status=200 other=404/),
    ]);
  });

  describe("a node's queue", () => {
    it("is discarded when it turns inactive, and starts from the next write when it turns active", async () => {
      const [waypost, a, b] = await startCluster("ab");
      await waypost.set(b, { maintenance: true });
      for (const path of ["/1", "/2"]) await waypost.say("POST", path);
      for (let count = 0; count < 10; count++) expect(await waypost.say("GET", "/")).toBe("200 a:/1/2");
      expect(await waypost.set(b, { active: false, maintenance: false })).toMatchObject({ status: 202, discarded: 2 });
      await waypost.say("POST", "/3");
      await waypost.set(b, { active: true });
      await waypost.say("POST", "/4");
      await waypost.drained();
      expect([a.taken.length, b.taken]).toEqual([4, ["/4"]]);
    });

    it("follows it to a new address", async () => {
      const [waypost, , old] = await startCluster("ab");
      const moved = await startApp("c");
      await waypost.say("POST", "/1");
      await waypost.drained();
      await old.stop();
      await waypost.say("POST", "/2");
      const answer = await waypost.set(old, { port: moved.port });
      expect([answer.status, answer.discarded, answer.results[0].port]).toEqual([202, undefined, moved.port]);
      await waypost.drained();
      expect([moved.taken, (await waypost.call("GET", "/queues")).total]).toEqual([["/2"], 2]);
    });

    it("goes when it is deleted, and with no node left a write is refused", async () => {
      const [waypost, a] = await startCluster("a");
      await waypost.set(a, { maintenance: true });
      await enqueue(waypost, "/1");
      expect(await waypost.call("DELETE", `/nodes/127.0.0.1/${a.port}`)).toMatchObject({ success: true, discarded: 1 });
      expect(await waypost.say("POST", "/2")).toMatch(/^503 .*no node is active/);
    });

    it("can have a stuck head skipped, for that node alone", async () => {
      const [waypost, stuck, absent] = await startCluster("ab", ["--timeout", "50s"]);
      stuck.onWrite = ({ url }) => (url === "/1" ? new Promise(() => {}) : 201);
      await waypost.set(absent, { maintenance: true });
      await waypost.set(stuck, { maintenance: true });
      const id = await enqueue(waypost, "/1");
      await enqueue(waypost, "/2");
      await waypost.set(stuck, { maintenance: false });
      await until(() => stuck.offered.length);
      expect((await waypost.call("POST", `/queues/127.0.0.1:${stuck.port}/skip?id=other`)).status).toBe(409);
      expect((await waypost.call("POST", `/queues/127.0.0.1:${stuck.port}/skip?id=${id}`)).status).toBe(200);
      await until(() => stuck.taken.length);
      const [state] = (await waypost.call("GET", `/entries/${id}`)).results;
      expect(state).toMatchObject({ state: "dead", consumer: stuck.url, waiting_for: [absent.url] });
      await waypost.set(absent, { maintenance: false });
      await waypost.drained();
      expect([stuck.taken, absent.taken]).toEqual([["/2"], ["/1", "/2"]]);
      expect(await waypost.metric("divergences_total")).toBe(1);
    });
  });
});

test.each([
  [{ "round-robin": true, "by-priority": true }, "bcab"],
  [{ "round-robin": true }, "abca"],
  [{ "by-priority": true }, "bbbb"],
  [{}, "aaaa"],
])("a Spawn file with the query mode %j reads from %s", async (queryMode, expected) => {
  const apps = [await startApp("a"), await startApp("b"), await startApp("c"), await startApp("d")];
  const nodes = apps.map(({ port }, index) => ({
    host: "127.0.0.1",
    port,
    priority: [-1, 1, 0, 1][index],
    active: true,
  }));
  delete nodes[3].active;
  const file = {
    port: await freePort(),
    api: { host: "127.0.0.1", port: await freePort() },
    "query-mode": queryMode,
    "health-check": { seconds: 1, url: "/health", regexp: "^ready" },
    nodes,
  };
  const waypost = withAdmin(
    await startWaypost([], { cwd: folder({ "spawn.conf": JSON.stringify(file) }), ownPort: true }),
  );
  await until(async () => (await waypost.metric("node_up")) === 3);
  let names = "";
  while (names.length < 4) names += (await (await waypost.get("/")).text())[0];
  expect(names).toBe(expected);
  await waypost.get("/1", { method: "POST" });
  await waypost.drained();
  expect(apps.map(({ taken }) => taken.length)).toEqual([1, 1, 1, 0]);
  expect(apps[3].requests).toEqual([]);
});

test("a write that is too large gets 413, and reaches no node", async () => {
  const node = await startServer(answering(200));
  const waypost = await startMode("replicate", [node], ["--ping", "off", "--max-body", "1KB"]);
  expect((await waypost.get("/", { method: "PUT", body: "x".repeat(1001) })).status).toBe(413);
  expect(node.requests).toEqual([]);
});
