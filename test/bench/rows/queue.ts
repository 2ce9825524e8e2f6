import assert from "node:assert/strict";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { drive, requestText } from "../../soak/client.ts";
import { startSink } from "../../soak/sink.ts";
import { folder } from "../../support/cleanup.ts";
import { deadUrl, withAdmin } from "../../support/proxy.ts";
import { until } from "../../support/wait.ts";
import { alone, PEAK_MEMORY, REQUESTS_PER_CPU_SECOND, REQUESTS_PER_SECOND, underLoad } from "../measure.ts";
import { memory, ON_LOAD_CORE } from "../processes.ts";
import { startNginx, startWaypost } from "../servers.ts";
import { runWrk } from "../wrk.ts";
import { proxySmall } from "./proxy.ts";

const BODY = "x".repeat(1024);
const MILLION = 1_000_000;
const SLOW_NODE_MS = 50;
const posting = (body) => ({ lua: `wrk.method = "POST"\nwrk.body = "${body}"\n` });

async function startQueueing() {
  const args = [
    "--mode",
    "proxy",
    "--nodes",
    await deadUrl(),
    "--queue-upfront",
    "--api-port",
    "0",
    "--max-queue",
    `${2 * MILLION}`,
  ];
  return withAdmin(await startWaypost([...args, "--max-queue-bytes", "4GiB"]));
}

const queueing = underLoad("Waypost queueing", posting(BODY), async () => {
  const { pid, url, get, metric } = await startQueueing();
  const verify = async () => {
    assert.equal((await get("/", { method: "POST", body: BODY })).status, 202);
    assert.equal(await metric("queue_entries"), await metric('queue_appends_total{result="stored"'));
  };
  return { pid, url, verify };
});

/** No HTTP at all: a bare loop on the same disk. */
const commitEach = {
  name: "a synced commit each",
  start(seconds) {
    const database = new DatabaseSync(join(folder(), "each.db"));
    database.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE entries (body BLOB)");
    const insert = database.prepare("INSERT INTO entries VALUES (?)");
    let requests = 0;
    return {
      turn() {
        for (const end = performance.now() + 1000; performance.now() < end; requests++) insert.run(BODY);
      },
      finish() {
        database.close();
        return { requests, seconds };
      },
    };
  },
};

export function replicating(name, storeArgs = async () => []) {
  return underLoad(name, posting("ok"), async () => {
    const { url: origin } = await startNginx({ server: "return 200 ok;" }, ON_LOAD_CORE);
    const nodes = ["a", "b", "c"].map((path) => `${origin}/${path}`).join();
    const waypost = withAdmin(
      await startWaypost(["--mode", "replicate", "--nodes", nodes, "--api-port", "0", ...(await storeArgs())]),
    );
    const verify = async () => {
      assert.equal(await (await waypost.get("/", { method: "POST" })).text(), "ok");
      // Otherwise the figure would leave out deliveries that were still owed.
      const stored = await waypost.metric('queue_appends_total{result="stored"');
      assert((await waypost.metric("queue_entries")) <= stored / 20 + 3, "a node fell behind");
      await waypost.drained();
      assert.equal(await waypost.metric('proxy_attempts_total{[^}]*result="success"'), 3 * stored);
    };
    return { pid: waypost.pid, url: waypost.url, verify };
  });
}

const backlog = alone("Waypost with a million queued", async () => {
  const { pid, url, metric } = await startQueueing();
  while ((await metric("queue_entries")) < MILLION) await runWrk(url, 5, posting(BODY));
  return { peakMemory: memory(pid).peak };
});

/** A backlog builds up while the node answers 503. Each entry has a path of its own, since one path keeps its order. */
function draining(name, concurrency) {
  return {
    name,
    async start(seconds) {
      const node = startSink(() => new Response("", { status: 503 }));
      const args = ["--mode", "proxy", "--nodes", node.url, "--queue-upfront", "--refresh", "1s"];
      const { port } = await startWaypost([...args, "--queue-concurrency", `${concurrency}`]);
      const total = (seconds + 2) * concurrency * (1000 / SLOW_NODE_MS);
      const request = (number) => requestText("POST", `/entries/${number}`, "", BODY);
      assert.deepEqual(await drive(port, { connections: 64, total, request }), { 202: total });
      return { finish: () => measureDrain(node, seconds, total) };
    },
  };
}

async function measureDrain(node, seconds, total) {
  const delivered = new Set();
  node.answer = async (request) => {
    if (request.method !== "POST") return new Response("ok");
    const [body] = await Promise.all([request.text(), Bun.sleep(SLOW_NODE_MS)]);
    if (body === BODY) delivered.add(request.url);
    return new Response("ok");
  };
  await until(() => delivered.size > 0, "the first delivery", 30_000);
  await Bun.sleep(1000);
  const [before, start] = [delivered.size, performance.now()];
  await Bun.sleep(seconds * 1000);
  assert(delivered.size < total, "the backlog ran out");
  return { requests: delivered.size - before, seconds: (performance.now() - start) / 1000 };
}

export const rows = [
  {
    name: "queue",
    work: "queueing 1 KiB requests, synced",
    metric: REQUESTS_PER_SECOND,
    subject: queueing,
    peer: commitEach,
    must: 3,
    aim: 8,
  },
  {
    name: "drain",
    work: "draining to a 50 ms node, `--queue-concurrency 64`",
    metric: REQUESTS_PER_SECOND,
    subject: draining("Waypost, 64 at a time", 64),
    peer: draining("one at a time", 1),
    must: 50,
    aim: 60,
  },
  {
    name: "replicate",
    work: "replicated writes to 3 nodes",
    metric: REQUESTS_PER_CPU_SECOND,
    subject: replicating("Waypost replicating"),
    peer: proxySmall,
    must: 0.2,
    aim: 0.33,
  },
  {
    name: "memory-queue",
    work: "peak with 1,000,000 entries queued",
    metric: PEAK_MEMORY,
    subject: backlog,
    must: 150,
    aim: 80,
  },
];
