import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { request } from "node:http";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { folder } from "../../support/cleanup.ts";
import { freePort, startServer } from "../../support/http.ts";
import { alone, BYTES_PER_CPU_SECOND, PEAK_MEMORY, REQUESTS_PER_CPU_SECOND, underLoad } from "../measure.ts";
import { memory, ON_LOAD_CORE } from "../processes.ts";
import { startNginx, startProgram, startWaypost } from "../servers.ts";

const LARGE = randomBytes(16 << 20);
const GIBIBYTE = 1 << 30;

/** Each puts a proxy in front of the node at `address`. */
const PROXIES = {
  Waypost: (address) => startWaypost(["--mode", "proxy", "--nodes", `http://${address}`]),
  nginx: (address) =>
    startNginx({
      http: `upstream node { server ${address}; keepalive 128; keepalive_requests 1000000000; }`,
      server: `location / {
        proxy_pass http://node; proxy_http_version 1.1; proxy_set_header Connection ""; proxy_max_temp_file_size 0;
        proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
        proxy_set_header X-Forwarded-Proto $scheme; proxy_set_header X-Forwarded-Host $http_host;
      }`,
    }),
  async HAProxy(address) {
    const port = await freePort();
    const config = `defaults\n mode http\n option forwardfor\n timeout connect 5s\n timeout client 60s\n timeout server 60s
      listen proxy\n bind 127.0.0.1:${port}\n server node ${address}\n`;
    return startProgram(["haproxy", "-q", "-n", "1024", "-f", join(folder({ config }), "config")], port);
  },
  async Caddy(address) {
    const port = await freePort();
    const home = folder();
    const config = `{\n admin off\n auto_https off\n log {\n output discard\n }\n storage file_system ${home}\n }
      http://127.0.0.1:${port} {\n bind 127.0.0.1\n reverse_proxy ${address} {
        transport http {\n keepalive_idle_conns_per_host 128\n }\n }\n }\n`;
    const file = join(folder({ Caddyfile: config }), "Caddyfile");
    const command = ["env", `XDG_CONFIG_HOME=${home}`, `XDG_DATA_HOME=${home}`, "caddy", "run", "--config", file];
    return startProgram(command, port, undefined, "ignore");
  },
};

function proxying(name, load, expected) {
  return underLoad(name, load, async () => {
    const server = `root ${folder({ large: LARGE })}; location = / { return 200 ok; }`;
    const node = await startNginx({ server }, ON_LOAD_CORE);
    const { pid, url } = await PROXIES[name](new URL(node.url).host);
    const verify = async () =>
      assert(Buffer.from(await (await fetch(url + load.path, { proxy: false })).bytes()).equals(expected));
    return { pid, url, verify };
  });
}

const small = (name) => proxying(name, { path: "/" }, Buffer.from("ok"));
const large = (name) => proxying(name, { path: "/large", connections: 8 }, LARGE);

/** Counts a stream's bytes, resting after each MiB so that the sender is always the faster. */
async function readSlowly(stream) {
  let bytes = 0;
  for await (const chunk of stream) {
    if ((bytes + chunk.length) >> 20 > bytes >> 20) await Bun.sleep(4);
    bytes += chunk.length;
  }
  return bytes;
}

async function* gibibyte() {
  for (let sent = 0; sent < GIBIBYTE; sent += 1 << 20) yield LARGE.subarray(0, 1 << 20);
}

const slowReaders = alone("Waypost with slow readers", async () => {
  const node = await startServer(
    async (incoming, response) => {
      if (incoming.method === "HEAD") return response.end();
      response.setHeader("Received", await readSlowly(incoming));
      await pipeline(gibibyte(), response);
    },
    { stream: true },
  );
  const { pid, url } = await PROXIES.Waypost(new URL(node.url).host);
  const upload = request(url, { method: "POST" });
  const [[response]] = await Promise.all([once(upload, "response"), pipeline(gibibyte(), upload)]);
  assert.deepEqual([Number(response.headers.received), await readSlowly(response)], [GIBIBYTE, GIBIBYTE]);
  return { peakMemory: memory(pid).peak };
});

export const proxySmall = small("Waypost");
const common = { work: "proxy, small body", metric: REQUESTS_PER_CPU_SECOND, subject: proxySmall };

export const rows = [
  { name: "proxy-nginx", ...common, peer: small("nginx"), must: 0.5, aim: 1 },
  { name: "proxy-caddy", ...common, peer: small("Caddy"), must: 1.5 },
  { name: "proxy-haproxy", ...common, peer: small("HAProxy") },
  {
    name: "proxy-large",
    work: "proxy, a 16 MiB file, 8 clients",
    metric: BYTES_PER_CPU_SECOND,
    subject: large("Waypost"),
    peer: large("nginx"),
    must: 0.5,
    aim: 1,
  },
  {
    name: "memory-stream",
    work: "1 GiB each way, with slow readers",
    metric: PEAK_MEMORY,
    subject: slowReaders,
    must: 120,
  },
];
