// What one-off listeners cost, the slow paths, and the executable itself.
import assert from "node:assert/strict";
import { statSync } from "node:fs";
import { join } from "node:path";
import { folder } from "../../support/cleanup.ts";
import { freePort, rawRequest } from "../../support/http.ts";
import { startNats } from "../../support/nats.ts";
import { makePair } from "../../support/tls.ts";
import { BINARY, spawnWaypost } from "../../support/waypost.ts";
import { alone, REQUESTS_PER_CPU_SECOND, REQUESTS_PER_SECOND, underLoad } from "../measure.ts";
import { ON_LOAD_CORE, ON_SERVER_CORE } from "../processes.ts";
import { startNginx, startWaypost, WITHOUT_OUTPUT } from "../servers.ts";
import { replicating } from "./queue.ts";

const ONCE = { path: "/a.mp3", lua: 'wrk.headers["Connection"] = "close"\n' };
const NEW_NAMES = {
  lua: 'n = RUN * 1e6\nfunction request() n = n + 1; return wrk.format(nil, string.format("/%.0f.mp3", n)) end\n',
};

async function startMirror() {
  return (await startNginx({ server: "return 200;" }, ON_LOAD_CORE)).url;
}

function redirecting({ pid, url }, mirror, secure) {
  const address = secure ? url.replace("http:", "https:") : url;
  const verify = async () => {
    const init = { redirect: "manual", proxy: false, tls: { rejectUnauthorized: false } };
    assert.equal((await fetch(`${address}/a.mp3`, init)).headers.get("location"), `${mirror}/a.mp3`);
  };
  return { pid, url: address, verify };
}

function pairOnDisk() {
  const { cert, key } = makePair("bench.test");
  const path = folder({ cert, key });
  return [join(path, "cert"), join(path, "key")];
}

function waypost(name, load, { secure = false, args = [], prefix = [] } = {}) {
  return underLoad(name, load, async () => {
    const mirror = await startMirror();
    const [cert, key] = secure ? pairOnDisk() : [];
    const tls = secure ? ["--tls-cert", cert, "--tls-key", key] : [];
    return redirecting(await startWaypost(["--nodes", mirror, ...tls, ...args], { prefix }), mirror, secure);
  });
}

function nginx(load, secure = false) {
  return underLoad("nginx", load, async () => {
    const [cert, key] = secure ? pairOnDisk() : [];
    const tls = secure ? `ssl_certificate ${cert}; ssl_certificate_key ${key}; ssl_protocols TLSv1.3;` : "";
    const server = await startNginx({ server: `${tls} return 302 http://m.test$request_uri;`, tls: secure });
    return redirecting(server, "http://m.test", secure);
  });
}

const startUp = alone("Waypost starting", async () => {
  const [mirror, port] = [await startMirror(), await freePort()];
  const start = performance.now();
  spawnWaypost(["--nodes", mirror, "--host", "127.0.0.1", "--port", `${port}`], { prefix: ON_SERVER_CORE });
  for (let tries = 0; tries < 10_000; tries++) {
    const answer = await rawRequest(port, "GET /a.mp3 HTTP/1.0\r\n\r\n").catch(() => Bun.sleep(1));
    if (answer?.includes(`${mirror}/a.mp3`)) return { ms: performance.now() - start, bytes: statSync(BINARY).size };
  }
  throw new Error("Waypost never redirected");
});

const metric = REQUESTS_PER_CPU_SECOND;
const KEPT = { path: "/a.mp3" };
const secure = { secure: true };
const keptNginx = nginx(KEPT);

export const rows = [
  {
    name: "connect",
    work: "a redirect on a new connection",
    metric,
    subject: waypost("Waypost", ONCE),
    peer: nginx(ONCE),
  },
  {
    name: "tls-kept",
    work: "a redirect over TLS",
    metric,
    subject: waypost("Waypost", KEPT, secure),
    peer: nginx(KEPT, true),
  },
  {
    name: "tls-connect",
    work: "a redirect on a new TLS connection",
    metric,
    subject: waypost("Waypost", ONCE, secure),
    peer: nginx(ONCE, true),
  },
  {
    name: "access-log",
    work: "a redirect with the access log on",
    metric,
    subject: waypost("Waypost, logging", KEPT, {
      args: ["--access-log"],
      ...WITHOUT_OUTPUT,
    }),
    peer: keptNginx,
    must: 0.7,
    aim: 0.85,
  },
  {
    name: "cold-check",
    work: "a file check for every request",
    metric,
    subject: waypost("Waypost, cold", NEW_NAMES, { args: ["--check-files"] }),
    peer: keptNginx,
    must: 0.22,
    aim: 0.4,
  },
  {
    name: "nats",
    work: "replicated writes to 3 nodes through one NATS server",
    metric: REQUESTS_PER_SECOND,
    subject: replicating("Waypost on NATS", async () => ["--nats", (await startNats()).url]),
    peer: replicating("the local queue"),
    must: 0.12,
    aim: 0.3,
  },
  {
    name: "start-up",
    work: "from launch to the first redirect",
    metric: { unit: "ms", lessIsBetter: true, of: ({ ms }) => ms },
    subject: startUp,
  },
  {
    name: "size",
    work: "the executable",
    metric: { unit: "MB", lessIsBetter: true, of: ({ bytes }) => bytes / 1e6 },
    subject: startUp,
    must: 105,
    aim: 80,
  },
];
