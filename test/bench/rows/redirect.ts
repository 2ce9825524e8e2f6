import assert from "node:assert/strict";
import { folder } from "../../support/cleanup.ts";
import { IDLE_MEMORY, PEAK_MEMORY, REQUESTS_PER_CPU_SECOND, underLoad } from "../measure.ts";
import { ON_LOAD_CORE } from "../processes.ts";
import { startNginx, startWaypost } from "../servers.ts";

const FILE = "/episode.mp3";
const LOAD = { path: FILE };
/** Mirrors take these in turn. They add up to 10. */
const WEIGHTS = [5, 3, 2];
const ASKED = 1000;

/** One nginx, with a folder for each mirror and for the archive, which has every file. */
async function startMirrors(count) {
  const root = folder({ [FILE.slice(1)]: "audio" });
  const server = `location ~ ^/m\\d+(/.+)$ { alias ${root}$1; } location /archive/ { return 200; }`;
  const { url } = await startNginx({ server }, ON_LOAD_CORE);
  return { mirrors: Array.from({ length: count }, (_, index) => `${url}/m${index}`), archive: `${url}/archive` };
}

async function locationOf(url) {
  const response = await fetch(url, { redirect: "manual", proxy: false });
  await response.bytes();
  assert.equal(response.status, 302);
  return response.headers.get("location");
}

async function verifyShares(url, mirrors) {
  const chosen = [];
  while (chosen.length < ASKED) {
    const location = await locationOf(url + FILE);
    const index = mirrors.findIndex((mirror) => location === mirror + FILE);
    assert(index >= 0, `${location} is on no mirror`);
    chosen.push(index);
  }
  for (const [turn, weight] of WEIGHTS.entries()) {
    const share = chosen.filter((index) => index % WEIGHTS.length === turn).length / ASKED;
    // Five standard deviations.
    assert(Math.abs(share - weight / 10) < 0.08, `weight ${weight} of 10 got a share of ${share}`);
  }
  assert(new Set(chosen).size > mirrors.length / 2, "most mirrors were never chosen");
}

function waypost(name, { count = 3, checkFiles = false } = {}) {
  return underLoad(name, LOAD, async () => {
    const { mirrors, archive } = await startMirrors(count);
    const nodes = mirrors.map((mirror, index) => `${mirror};weight=${WEIGHTS[index % WEIGHTS.length]}`);
    const { pid, url } = await startWaypost(["--nodes", nodes.join(), ...(checkFiles ? ["--failback", archive] : [])]);
    const verify = async () => {
      await verifyShares(url, mirrors);
      if (checkFiles) assert.equal(await locationOf(`${url}/old.mp3`), `${archive}/old.mp3`);
    };
    return { pid, url, verify };
  });
}

function nginxWith(name, key) {
  return underLoad(name, LOAD, async () => {
    const { mirrors } = await startMirrors(WEIGHTS.length);
    const shares = mirrors.map((mirror, index) => `${WEIGHTS[index] * 10}% ${mirror};`);
    const { pid, url } = await startNginx({
      http: `split_clients "${key}" $mirror { ${shares.join(" ")} }`,
      server: "return 302 $mirror$request_uri;",
    });
    return { pid, url, verify: () => verifyShares(url, mirrors) };
  });
}

// Both keys differ for each request, so that nginx also chooses anew each time. The first is the cheapest such key.
const nginx = nginxWith("nginx", "$connection-$connection_requests");
const randomNginx = nginxWith("nginx on $request_id", "$request_id");

const plain = waypost("Waypost with 3");
const metric = REQUESTS_PER_CPU_SECOND;

export const rows = [
  { name: "redirect", work: "3 weighted mirrors", metric, subject: plain, peer: nginx, must: 0.8, aim: 1.2 },
  { name: "redirect-random", work: "the same", metric, subject: plain, peer: randomNginx },
  {
    name: "file-check",
    work: "the same with the file check, warm",
    metric,
    subject: waypost("Waypost with the file check", { checkFiles: true }),
    peer: nginx,
    must: 0.8,
    aim: 1.1,
  },
  {
    name: "many-mirrors",
    work: "1,000 mirrors",
    metric,
    subject: waypost("Waypost with 1,000", { count: 1000 }),
    peer: plain,
    must: 0.9,
    aim: 1,
  },
  { name: "memory-idle", work: "before the first request", metric: IDLE_MEMORY, subject: plain, must: 45, aim: 30 },
  { name: "memory-load", work: "peak under redirect load", metric: PEAK_MEMORY, subject: plain, must: 90, aim: 50 },
];
