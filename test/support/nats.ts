import { expect } from "bun:test";
import { join } from "node:path";
import { connect } from "@nats-io/transport-node";
import { defer, folder } from "./cleanup.ts";
import { freePort } from "./http.ts";
import { findProgram } from "./programs.ts";
import { deadUrl, startProxy } from "./proxy.ts";
import { until } from "./wait.ts";
import { runWaypost } from "./waypost.ts";

/** The flags that give a server this configuration. */
export function natsConfig(text) {
  return ["-c", join(folder({ "nats.conf": text }), "nats.conf")];
}

/** Whether the nats-server on the PATH is this version or a later one. */
export function natsIsAtLeast(version) {
  const program = findProgram("nats-server");
  const found = program && /\d+\.\d+\.\d+/.exec(Bun.spawnSync([program, "--version"]).stdout.toString());
  return Boolean(found) && Bun.semver.order(found[0], version) >= 0;
}

/** A real nats-server on loopback, which keeps its store when it is killed and started again. */
export async function startNats(args = [], { jetstream = true, store = folder(), host = "127.0.0.1" } = {}) {
  const port = await freePort();
  const storing = jetstream ? ["-js", "-sd", store] : [];
  let child;
  const server = {
    port,
    url: `nats://${host}:${port}`,
    log: "",
    async start() {
      if (child) return;
      server.log = "";
      child = Bun.spawn([findProgram("nats-server"), "-a", host, "-p", `${port}`, ...storing, ...args], {
        stderr: "pipe",
      });
      void (async (stream) => {
        for await (const chunk of stream) server.log = (server.log + Buffer.from(chunk)).slice(-100_000);
      })(child.stderr);
      await until(
        () => server.log.includes("Server is ready"),
        () => `nats-server:\n${server.log}`,
      );
    },
    signal: (name) => child.kill(name),
    async kill() {
      child?.kill("SIGKILL");
      await child?.exited;
      child = undefined;
    },
  };
  defer(server.kill);
  await server.start();
  return server;
}

/** A proxy that queues every write, once its queue in NATS is open. */
export async function startNatsQueue(node, args) {
  const waypost = await startProxy([node], [...args, "--queue-upfront"]);
  await until(async () => (await waypost.call("GET", "/queues")).total === 1, "the queue", 45_000);
  return waypost;
}

/** What Waypost says when it refuses to start with these flags. */
export async function refusal(args) {
  const { code, stderr } = await runWaypost(["--nodes", await deadUrl(), "--port", "0", ...args]);
  expect(code).toBe(1);
  expect(stderr).not.toContain("    at ");
  return stderr;
}

/** Asks JetStream's API through any of the servers, and gives its JSON answer. */
export async function askJetStream(servers, subject, body) {
  const connection = await connect({ servers: servers.map(({ url }) => url), reconnect: false });
  try {
    return (await connection.request(subject, body && JSON.stringify(body), { timeout: 1000 })).json();
  } finally {
    await connection.close();
  }
}

async function canPlaceStream(servers) {
  const stream = { name: "trial", num_replicas: 3, storage: "memory" };
  const { created } = await askJetStream(servers, "$JS.API.STREAM.CREATE.trial", stream).catch(() => ({}));
  if (created) await askJetStream(servers, "$JS.API.STREAM.DELETE.trial").catch(() => {});
  return Boolean(created);
}

/** Now and then a new 2.10 cluster finds "no suitable peers" for a minute or so. Making another is quicker. */
async function formCluster(more, triesLeft = 3) {
  const ports = [await freePort(), await freePort(), await freePort()];
  const routes = ports.map((port) => `nats://127.0.0.1:${port}`);
  const servers = [];
  for (const [index, route] of routes.entries()) {
    const args = ["-n", `n${index}`, "--cluster_name", "test", "--cluster", route, "--routes", routes.join(",")];
    servers.push(await startNats([...args, ...more]));
  }
  try {
    await until(() => canPlaceStream(servers), "a cluster of three", 10_000);
    return servers;
  } catch (error) {
    if (triesLeft === 1) throw error;
    await Promise.all(servers.map((server) => server.kill()));
    return formCluster(more, triesLeft - 1);
  }
}

export async function startNatsCluster(more = []) {
  const servers = await formCluster(more);
  return {
    servers,
    urls: servers.map(({ url }) => url).join(","),
    /** Waits until all three hold the stream in full, and gives the one that leads it. */
    leaderOf: (stream) =>
      until(
        async () => {
          const { cluster } = await askJetStream(servers, `$JS.API.STREAM.INFO.${stream}`).catch(() => ({}));
          const isWhole = cluster?.leader && cluster.replicas?.filter(({ current }) => current).length === 2;
          return isWhole && servers[Number(cluster.leader.slice(1))];
        },
        `a leader of ${stream}`,
        45_000,
      ),
  };
}
