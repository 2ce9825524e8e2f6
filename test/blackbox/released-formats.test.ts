import { afterEach, expect, test } from "bun:test";
import { cleanUp } from "../support/cleanup.ts";
import { releasedData, releasedFolder, releasedNatsStore } from "../support/formats.ts";
import { startServer } from "../support/http.ts";
import { from } from "../support/mirrors.ts";
import { startNats } from "../support/nats.ts";
import { testWith } from "../support/programs.ts";
import { answering, enqueue, startMode, startProxy } from "../support/proxy.ts";
import { until } from "../support/wait.ts";

afterEach(cleanUp);

const natsTest = testWith("nats-server");

/** `ids` are those that the release gave to three of the entries. */
async function expectReleasedQueue(args, ids) {
  const node = await startServer((request, response) =>
    answering(request.url === "/doc?v=1" ? 503 : 200)(request, response),
  );
  const waypost = await startProxy([node], args);
  // Only the stored hash of its path can put this behind the queued PUT.
  const newer = await enqueue(waypost, "/doc?v=2", { method: "PUT", body: "new" });
  node.handle = answering(200);
  await waypost.drained();
  const [letter, ...others] = (await waypost.call("GET", "/dead-letters")).results;
  expect([letter.reason, others]).toEqual([expect.stringContaining("500"), []]);
  await waypost.call("POST", `/dead-letters/${letter.id}/replay`);
  await waypost.drained();

  const delivered = node.requests.slice(node.requests.findLastIndex(({ url }) => url === "/doc?v=1"));
  expect(
    delivered.map(({ method, url, body, headers }) => [
      method,
      url,
      body.toString("latin1"),
      headers["idempotency-key"],
    ]),
  ).toEqual([
    ["PUT", "/doc?v=1", "\x00\xff\n", ids.doc],
    ["DELETE", "/old", "", ids.old],
    ["POST", "/last", "z", "mine"],
    ["PUT", "/doc?v=2", "new", newer],
    ["POST", "/poison", "bad", ids.poison],
  ]);
  expect(delivered[0].headers["x-show"]).toBe("pod");
  expect(node.requests.map(({ url }) => url)).not.toContain("/done");
}

test("a queue of format 1 keeps its order, its requests, its paths and its dead letter", () =>
  expectReleasedQueue(["--data", releasedData(1)], {
    doc: "01a29064-167d-7327-8412-5cb2b3be96f4",
    old: "01a29064-167e-7f26-a4ee-0f85ea000d68",
    poison: "01a29064-167b-708b-a678-4eb7fa902feb",
  }));

natsTest("so does a queue of format 1 in NATS", async () => {
  const nats = await startNats([], { store: releasedNatsStore(1) });
  await expectReleasedQueue(["--nats", nats.url], {
    doc: "01a290c9-a675-7e2e-97bd-427da24b1c5d",
    old: "01a290c9-a679-70b9-81af-27d4b83d3e3f",
    poison: "01a290c9-a66f-7da2-b485-06a787468937",
  });
});

natsTest("replicas of format 1 in NATS keep their own cursors and their node changes", async () => {
  const nats = await startNats([], { store: releasedNatsStore(1) });
  // Cursors go by URL. Both nodes are drained, so nothing is sent to them.
  const nodes = ["http://127.0.0.1:9481/a;maintenance", "http://b.test;maintenance"];
  const args = ["--ping", "off", "--nats", nats.url, "--nats-prefix", "replicas"];
  const waypost = await startMode("replicate", nodes, args);
  expect((await waypost.call("GET", "/nodes")).results).toMatchObject([{ weight: 3 }, { weight: 1 }]);
  expect((await waypost.call("GET", "/queues")).results).toMatchObject([
    { consumer: "http://127.0.0.1:9481/a", depth: 1, head: { target: "/3" }, orphaned: false },
    { consumer: "http://b.test", depth: 3, head: { target: "/1" }, orphaned: false },
  ]);
});

/** The replicas were `/a`, `/b` and `/c` on port 9481. They start drained, and are then moved to `node`. */
async function startStoredReplicas(paths, node, args) {
  const nodes = paths.map((path) => `http://127.0.0.1:9481${path};maintenance`);
  const waypost = await startMode("replicate", nodes, ["--ping", "off", ...args]);
  const stored = (await waypost.call("GET", "/queues")).results.sort((a, b) => a.consumer.localeCompare(b.consumer));
  await waypost.call("PUT", "/nodes/127.0.0.1/9481", { port: node.port });
  await waypost.call("PUT", `/nodes/127.0.0.1/${node.port}?server=${node.url}/c`, { maintenance: false });
  return [waypost, stored];
}

test("replicas of format 1 still know what was accepted, what was refused, and what is dead", async () => {
  const node = await startServer(answering(500));
  const [waypost, stored] = await startStoredReplicas(["/a", "/c"], node, ["--data", releasedFolder("replicas-1")]);
  expect(stored.map(({ depth }) => depth)).toEqual([0, 2]);
  // Three tries would make a dead letter of a write that no node had accepted.
  await until(() => node.requests.length > 3);
  node.handle = ({ url }, response) => response.writeHead(url === "/c/ok" ? 201 : 409).end();
  await waypost.drained();
  expect([...new Set(node.requests.map(({ url }) => url))]).toEqual(["/c/ok", "/c/conflict"]);
  expect([await waypost.metric("dead_letters"), await waypost.metric("divergences_total")]).toEqual([1, 0]);
});

for (const [format, it, argsFor] of [
  ["format 2", test, (name) => ["--data", releasedFolder(`${name}-2`)]],
  [
    "NATS's extended format 1",
    natsTest,
    async (name) => {
      const { url } = await startNats([], { store: releasedNatsStore("1-extended") });
      return ["--nats", url, "--nats-prefix", name === "queue" ? "waypost" : name];
    },
  ],
]) {
  it(`a queue of ${format} keeps what was finished out of turn, a large body, and both kinds of dead letter`, async () => {
    const node = await startServer();
    const waypost = await startProxy([node], await argsFor("queue"));
    await waypost.drained();
    expect(node.requests.map(({ url, body }) => `${url} ${body}`)).toEqual([
      "/stuck 1",
      "/stuck 2",
      `/large ${"z".repeat(300_000)}`,
    ]);
    expect((await waypost.call("GET", "/dead-letters")).results).toMatchObject([
      { target: "/400", status: 400, expendable: true },
      { target: "/500", status: 500, expendable: false },
    ]);
  });

  it(`replicas of ${format} keep a divergence, and the answers that can still move it`, async () => {
    const node = await startServer(({ url }, response) => response.writeHead(url === "/c/ok" ? 201 : 404).end());
    const [waypost, stored] = await startStoredReplicas(["/a", "/b", "/c"], node, await argsFor("replicas"));
    expect(stored).toMatchObject([
      { diverged: null },
      { diverged: { path: "/marks", status: 404, other_status: 201 } },
      { depth: 2 },
    ]);
    await waypost.drained();
    expect(node.requests.map(({ url }) => url)).toEqual(["/c/ok", "/c/marks"]);
    const { results } = await waypost.call("GET", "/queues");
    expect(results.filter(({ diverged }) => diverged).map(({ consumer }) => consumer)).toEqual([`${node.url}/a`]);
  });
}

test("counts and node changes of format 1 are all there", async () => {
  const args = ["--ping", "off", "--data", releasedData(1), "--counts-days", "36500"];
  const waypost = await startMode("redirect", ["http://a.test;weight=2", "http://b.test"], args);
  expect((await (await waypost.api("/downloads")).json()).results).toEqual([
    { key: "ep1.mp3", requests: 3, downloads: 2 },
    { key: "café.mp3", requests: 1, downloads: 1 },
  ]);
  expect((await waypost.call("GET", "/nodes")).results).toMatchObject([
    { host: "a.test", weight: 2, maintenance: true },
    { host: "c.test", weight: 3, maintenance: false },
  ]);
});

test("sticky clients keep the mirrors that the first release gave them", async () => {
  const nodes = ["http://a.test;weight=2", "http://b.test", "http://c.test"];
  const waypost = await startMode("redirect", nodes, ["--ping", "off", "--sticky"]);
  let mirrors = "";
  for (let index = 0; index < 24; index++) {
    const headers = from(index % 2 ? `198.51.100.${index}` : `2001:db8:${index}::1`);
    mirrors += new URL((await waypost.get("/a", { headers })).headers.get("location")).hostname[0];
  }
  expect(mirrors).toBe("abbaacabaabacaabbaacaaaa");
});
