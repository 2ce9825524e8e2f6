import { spawn } from "node:child_process";
import { join } from "node:path";
import { defer, folder } from "./cleanup.ts";
import { freePort } from "./http.ts";
import { makePair } from "./tls.ts";
import { until } from "./wait.ts";

function run(program, args, options) {
  const child = spawn(program, args, options);
  const exited = new Promise((resolve) => child.on("close", resolve));
  const running = { output: "", stop: () => (child.kill("SIGKILL") ? exited : undefined) };
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (chunk) => {
      running.output += chunk;
    });
  }
  defer(running.stop);
  return running;
}

/**
 * An ACME authority on loopback, for which every name resolves to 127.0.0.1. It really fetches each HTTP challenge, from
 * `httpPort`. `args` and `env` point Waypost at it.
 */
export async function startPebble({ lifeSeconds = 90 * 86_400, nonceRefusalPercent = 5 } = {}) {
  const [port, managementPort, dnsPort, dnsManagementPort, httpPort] = await Promise.all(
    Array.from({ length: 5 }, freePort),
  );
  const at = (number) => `127.0.0.1:${number}`;
  const pebble = {
    listenAddress: at(port),
    managementListenAddress: at(managementPort),
    certificate: "cert",
    privateKey: "key",
    httpPort,
    tlsPort: httpPort,
    certificateValidityPeriod: lifeSeconds,
  };
  const pair = makePair("pebble.test");
  const cwd = folder({ ...pair, "pebble.json": JSON.stringify({ pebble }) });
  const idle = ["-http01=", "-https01=", "-tlsalpn01=", "-defaultIPv6="];
  run("pebble-challtestsrv", [...idle, "-dns01", at(dnsPort), "-management", at(dnsManagementPort)], { cwd });
  const env = {
    PATH: process.env.PATH,
    PEBBLE_VA_NOSLEEP: "1",
    PEBBLE_AUTHZREUSE: "0",
    PEBBLE_WFE_NONCEREJECT: String(nonceRefusalPercent),
  };
  const ask = (url) => fetch(url, { proxy: false, keepalive: false, tls: { ca: pair.cert } }).catch(() => undefined);
  const directory = `https://${at(port)}/dir`;
  let server;
  const authority = {
    httpPort,
    directory,
    pair,
    args: ["--acme-directory", directory, "--acme-http-port", String(httpPort)],
    env: { NODE_EXTRA_CA_CERTS: join(cwd, "cert"), DENO_CERT: join(cwd, "cert") },
    /** It forgets everything when it stops. */
    async start() {
      server = run("pebble", ["-config", "pebble.json", "-dnsserver", at(dnsPort)], { cwd, env });
      await until(
        async () => (await ask(directory)) && ask(`http://${at(dnsManagementPort)}/`),
        () => `pebble:\n${server.output}`,
      );
    },
    stop: () => server.stop(),
    root: async () => (await ask(`https://${at(managementPort)}/roots/0`)).text(),
    issued: () => server.output.match(/Issued certificate/g)?.length ?? 0,
    output: () => server.output,
  };
  await authority.start();
  return authority;
}
