// Seeded runs of concurrent writers through crashes. The seed fixes the faults and their order; timing is the machine's.
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { defer, folder } from "./cleanup.ts";
import { freePort, startServer } from "./http.ts";
import { findConcurrentFaults, findFaults, largeBodyOf, nameIn, requestOf, startWriters } from "./ledger.ts";
import { startNats, startNatsCluster } from "./nats.ts";
import { startMode, startProxy } from "./proxy.ts";
import { seeded, until } from "./wait.ts";

async function startKeyValueServer() {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const command = [
    process.execPath,
    join(import.meta.dirname, "key-value-server.ts"),
    `${port}`,
    join(folder(), "journal"),
  ];
  const ask = (path) => fetch(url + path, { proxy: false, keepalive: false });
  let child;
  const server = {
    port,
    url,
    get isRunning() {
      return child !== undefined;
    },
    async start() {
      child ??= Bun.spawn(command);
      await until(() => ask("/_health").catch(() => false), "a key-value server");
    },
    async crash() {
      child?.kill("SIGKILL");
      await child?.exited;
      child = undefined;
    },
    setFailing: (on) => child && ask(`/_failing?${on ? "on" : "off"}`),
    state: async () => (await ask("/_state")).json(),
  };
  defer(server.crash);
  await server.start();
  return server;
}

/** Waits for a random number of further acknowledgements, so that a fault lands amid traffic. */
async function someWrites(writers, random) {
  const goal = writers.total() + 1 + Math.floor(random() * 60);
  await until(() => writers.total() >= goal, "more acknowledged writes", 45_000);
}

/** A write for `startWriters`. */
export async function sendWrite(waypost, name, large = false) {
  const { method, path } = requestOf(name);
  const response = await waypost.get(path, { method, body: large ? largeBodyOf(name) : name });
  await response.text();
  return response.status === 200 || response.status === 202;
}

async function auditServers(servers, writers) {
  const states = await Promise.all(servers.map((server) => server.state()));
  const faults = findFaults({ acknowledged: writers.acknowledged, histories: states.map(({ history }) => history) });
  if (!states.every(({ contents }) => Bun.deepEquals(contents, states[0].contents))) faults.push("the contents differ");
  return { faults, states };
}

/** Once the queue is empty, no body file may stay, and no write may have died or marked a node. */
async function leftOver(waypost, data) {
  const files = () => (existsSync(join(data, "bodies")) ? readdirSync(join(data, "bodies")) : []);
  await until(() => files().length === 0, "body files to go", 5000).catch(() => {});
  const { results, dead_letters } = await waypost.call("GET", "/queues");
  return [
    ...files().map((name) => `the body file ${name} was left behind`),
    ...results.filter(({ diverged }) => diverged).map(({ consumer }) => `${consumer} is marked as diverged`),
    ...(dead_letters > 0 ? [`${dead_letters} dead letters`] : []),
  ];
}

/**
 * Proxy mode with an upfront queue, killed `kills` times, in front of a node that is sometimes busy. With a `width`
 * past 1 the node is slow and uneven, so that kills find that many deliveries in flight.
 */
export async function proxyChaos({ seed, kills, width = 1, large = false, onNats = false }) {
  const random = seeded(seed);
  const runs = [];
  const connections = new Set();
  let busy = false;
  const node = await startServer(({ body, socket }, response) => {
    if (!connections.has(socket) && !socket.destroyed)
      connections.add(socket.on("close", () => connections.delete(socket)));
    node.requests.length = 0;
    if (busy) return response.writeHead(503).end();
    const name = nameIn(String(body));
    runs.at(-1).push(name);
    if (width === 1) response.end();
    else setTimeout(() => response.end(), 5 + Number(Bun.hash(name) % 40n));
  });
  const data = folder();
  const store = onNats ? ["--nats", (await startNats()).url] : ["--data", data];
  const start = async () => {
    // What the killed process had sent must count towards its own run.
    await until(() => connections.size === 0, "the node to see the connections end");
    runs.push([]);
    return startProxy([node], ["--queue-upfront", "--queue-concurrency", `${width}`, ...store]);
  };
  let waypost = await start();
  // Writers far ahead of the node would only make the last drain long.
  const isFarAhead = () =>
    width > 1 && writers.total() > runs.reduce((sum, { length }) => sum + length, 0) + 40 * width;
  const writers = startWriters(8, async (name) => {
    await Bun.sleep(0);
    if (isFarAhead()) await Bun.sleep(100);
    return sendWrite(waypost, name, large);
  });
  defer(writers.stop);
  for (let round = 0; round < kills; round++) {
    // On NATS a new process delivers only once the lease of the last has run out.
    if (width > 1) await until(() => runs.at(-1).length > 2 * width, "deliveries", 45_000);
    busy = random() < 0.25;
    await someWrites(writers, random);
    await waypost.stop("SIGKILL");
    busy &&= width === 1;
    waypost = await start();
  }
  busy = false;
  await writers.stop();
  await waypost.drained();
  const { acknowledged } = writers;
  const history = runs.flat();
  const faults =
    width === 1
      ? findFaults({ acknowledged, histories: [history], mostRepeats: kills })
      : findConcurrentFaults({ acknowledged, runs, width });
  faults.push(...(await leftOver(waypost, data)));
  return {
    faults,
    acknowledged: writers.total(),
    arrivals: history.length,
    repeats: history.length - new Set(history).size,
  };
}

/** Replicate mode on three servers. Each round has a fault of a node, and ends with kill -9 of Waypost. */
export async function replicateChaos({ seed, kills, large = false }) {
  const random = seeded(seed);
  const servers = [await startKeyValueServer(), await startKeyValueServer(), await startKeyValueServer()];
  const data = folder();
  const args = ["--data", data, "--ping", "/_health", "--refresh", "100ms"];
  let waypost = await startMode("replicate", servers, args);
  const writers = startWriters(8, (name) => sendWrite(waypost, name, large));
  defer(writers.stop);
  const setMaintenance = ({ port }, maintenance) => waypost.call("PUT", `/nodes/127.0.0.1/${port}`, { maintenance });
  const mend = (server) =>
    server.start().then(() => Promise.all([server.setFailing(false), setMaintenance(server, false)]));
  const faultsOfNodes = [
    (server) => server.crash(),
    (server) => server.setFailing(true),
    (server) => setMaintenance(server, true),
  ];
  for (let round = 0; round < kills; round++) {
    const victim = Math.floor(random() * 3);
    // One other node is made well, or every write would wait out its 10 s.
    await mend(servers[(victim + 1 + Math.floor(random() * 2)) % 3]);
    await faultsOfNodes[round % 3](servers[victim]);
    await someWrites(writers, random);
    await waypost.stop("SIGKILL");
    waypost = await startMode("replicate", servers, args);
  }
  for (const server of servers) await mend(server);
  await someWrites(writers, random);
  await writers.stop();
  await waypost.drained();
  const { faults, states } = await auditServers(servers, writers);
  return { faults: [...faults, ...(await leftOver(waypost, data))], states, writers, acknowledged: writers.total() };
}

/** Two instances on three NATS servers. Each round kills one instance or the log's leader, and starts it again. */
export async function natsChaos({ seed, victims }) {
  const random = seeded(seed);
  const cluster = await startNatsCluster();
  const servers = [await startKeyValueServer(), await startKeyValueServer(), await startKeyValueServer()];
  const start = () =>
    startMode("replicate", servers, ["--nats", cluster.urls, "--ping", "/_health", "--refresh", "200ms"]);
  const instances = [await start(), await start()];
  const writers = startWriters(6, (name) => sendWrite(instances[Number(Bun.hash(name) % 2n)], name));
  defer(writers.stop);
  for (const victim of victims) {
    await someWrites(writers, random);
    if (victim === "leader") {
      const leader = await cluster.leaderOf("waypost_log");
      await leader.kill();
      await someWrites(writers, random);
      await leader.start();
    } else {
      await instances[victim].stop("SIGKILL");
      await someWrites(writers, random);
      instances[victim] = await start();
    }
  }
  await someWrites(writers, random);
  await writers.stop();
  await instances[0].drained();
  return { ...(await auditServers(servers, writers)), acknowledged: writers.total() };
}
