import { connect } from "@nats-io/transport-node";
import { defer, folder } from "./cleanup.ts";
import { freePort } from "./http.ts";
import { findProgram } from "./programs.ts";
import { until } from "./wait.ts";

/** A real nats-server on loopback, which keeps its store when it is killed and started again. */
export async function startNats(args = [], { jetstream = true, store = folder() } = {}) {
  const port = await freePort();
  const storing = jetstream ? ["-js", "-sd", store] : [];
  let child;
  const server = {
    port,
    url: `nats://127.0.0.1:${port}`,
    log: "",
    async start() {
      if (child) return;
      server.log = "";
      child = Bun.spawn([findProgram("nats-server"), "-a", "127.0.0.1", "-p", `${port}`, ...storing, ...args], {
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

/** Asks JetStream's API through any of the servers, and gives its JSON answer. */
export async function askJetStream(servers, subject, body) {
  const connection = await connect({ servers: servers.map(({ url }) => url), reconnect: false });
  try {
    return (await connection.request(subject, body && JSON.stringify(body), { timeout: 1000 })).json();
  } finally {
    await connection.close();
  }
}

export async function startNatsCluster() {
  const ports = [await freePort(), await freePort(), await freePort()];
  const routes = ports.map((port) => `nats://127.0.0.1:${port}`);
  const servers = [];
  for (const [index, route] of routes.entries()) {
    const args = ["-n", `n${index}`, "--cluster_name", "test", "--cluster", route, "--routes", routes.join(",")];
    servers.push(await startNats(args));
  }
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
