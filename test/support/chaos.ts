// Seeded runs of concurrent writers through crashes. The seed fixes the faults and their order; timing is the machine's.
import { join } from "node:path";
import { defer, folder } from "./cleanup.ts";
import { freePort, startServer } from "./http.ts";
import { findFaults, startWriters } from "./ledger.ts";
import { startNatsCluster } from "./nats.ts";
import { startMode, startProxy } from "./proxy.ts";
import { seeded, until } from "./wait.ts";

export async function startKeyValueServer() {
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
export async function someWrites(writers, random) {
  const goal = writers.total() + 1 + Math.floor(random() * 60);
  await until(() => writers.total() >= goal, "more acknowledged writes", 45_000);
}

/** A write for `startWriters`, of a method and key that follow from its name. */
export async function sendWrite(waypost, name) {
  const hash = Number(Bun.hash(name) % 1000n);
  const method = ["POST", "POST", "POST", "PUT", "PATCH", "DELETE"][hash % 6];
  const response = await waypost.get(`/key-${hash % 17}`, { method, body: name });
  await response.text();
  return response.status === 200 || response.status === 202;
}

export async function auditServers(servers, writers) {
  const states = await Promise.all(servers.map((server) => server.state()));
  const faults = findFaults({ acknowledged: writers.acknowledged, histories: states.map(({ history }) => history) });
  if (!states.every(({ contents }) => Bun.deepEquals(contents, states[0].contents))) faults.push("the contents differ");
  return { faults, states };
}

/** Proxy mode with an upfront queue, killed `kills` times, in front of a node that is sometimes busy. */
export async function proxyChaos({ seed, kills }) {
  const random = seeded(seed);
  const history = [];
  let busy = false;
  const node = await startServer(({ body }, response) => {
    if (!busy) history.push(String(body));
    response.writeHead(busy ? 503 : 200).end();
  });
  const args = ["--queue-upfront", "--data", folder()];
  let waypost = await startProxy([node], args);
  const writers = startWriters(8, (name) => sendWrite(waypost, name));
  defer(writers.stop);
  for (let round = 0; round < kills; round++) {
    busy = random() < 0.25;
    await someWrites(writers, random);
    await waypost.stop("SIGKILL");
    waypost = await startProxy([node], args);
  }
  busy = false;
  await writers.stop();
  await waypost.drained();
  const faults = findFaults({ acknowledged: writers.acknowledged, histories: [history], mostRepeats: kills });
  return { faults, acknowledged: writers.total(), arrivals: history.length };
}

/** Replicate mode on three servers. Each round has a fault of a node, and ends with kill -9 of Waypost. */
export async function replicateChaos({ seed, kills }) {
  const random = seeded(seed);
  const servers = [await startKeyValueServer(), await startKeyValueServer(), await startKeyValueServer()];
  const args = ["--data", folder(), "--ping", "/_health", "--refresh", "100ms"];
  let waypost = await startMode("replicate", servers, args);
  const writers = startWriters(8, (name) => sendWrite(waypost, name));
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
  return { ...(await auditServers(servers, writers)), writers, acknowledged: writers.total() };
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
