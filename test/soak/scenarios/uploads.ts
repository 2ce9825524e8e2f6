// One large upload goes to three real WebDAV servers, and another survives kill -9.
import { createHash } from "node:crypto";
import { createReadStream, readdirSync, rmSync, statfsSync } from "node:fs";
import { open } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { folder } from "../../support/cleanup.ts";
import { startWebDav } from "../../support/nginx.ts";
import { findProgram } from "../../support/programs.ts";
import { startMode } from "../../support/proxy.ts";
import { startProgram } from "../../support/scripts.ts";
import { until } from "../../support/wait.ts";
import { peakMb } from "../gauges.ts";

const MIB = 2 ** 20;
const MOST_MB = 160;
const LONGEST_HOLD_UP_MS = 100;
const DRAIN_TIMEOUT_MS = 600_000;
const sizeFor = (short) => (short ? 192 : 1024);

export function reasonToSkip({ short }) {
  const missing = ["nginx", "curl"].find((name) => !findProgram(name));
  const { bavail, bsize } = statfsSync(tmpdir());
  if (missing) return `it needs ${missing}`;
  if (bavail * bsize < 6 * sizeFor(short) * MIB) return `it needs ${6 * sizeFor(short)} MiB in ${tmpdir()}`;
}

async function digestOf(path) {
  const hash = createHash("sha1");
  for await (const chunk of createReadStream(path)) hash.update(chunk);
  return hash.digest("hex");
}

async function writeEpisode(path, mebibytes, random) {
  const block = Buffer.from(Uint8Array.from({ length: MIB }, () => random() * 256));
  const file = await open(path, "w");
  for (let index = 0; index < mebibytes; index++) {
    block.writeUInt32BE(index);
    await file.write(block);
  }
  await file.datasync();
  await file.close();
}

/** Times requests that Waypost answers by itself, since the nodes are busy with the upload, until `stop` is called. */
function watchHoldUps(waypost) {
  const waits = [];
  let isOn = true;
  const watching = (async () => {
    for (; isOn; await Bun.sleep(2)) {
      const start = performance.now();
      await (await waypost.api("/ping")).text();
      waits.push(performance.now() - start);
    }
  })();
  return async function stop() {
    isOn = false;
    await watching;
    return { probes: waits.length, longest_ms: waits.reduce((a, b) => Math.max(a, b)) };
  };
}

export async function run(trial) {
  const mebibytes = sizeFor(trial.short);
  const [episode, data] = [join(folder(), "episode.mp3"), folder()];
  await writeEpisode(episode, mebibytes, trial.random);
  const digest = await digestOf(episode);
  const nodes = [await startWebDav(), await startWebDav(), await startWebDav()];
  const start = () => startMode("replicate", nodes, ["--data", data, "--max-body", "1GiB", "--refresh", "1s"]);
  const upload = async ({ url }, name) => {
    const curl = startProgram(["curl", "-sS", "-o", "answer", "-w", "%{http_code}", "-T", episode, `${url}/${name}`]);
    await curl.exited;
    trial.check(/^20[12]$/.test(curl.output), `${name}: the upload got ${curl.output}`);
  };
  const untilGone = () => until(() => readdirSync(join(data, "bodies")).length === 0, "delivery", DRAIN_TIMEOUT_MS);
  const audit = async (name) => {
    for (const { root, url } of nodes) {
      trial.check((await digestOf(join(root, name))) === digest, `${name} differs on ${url}`);
      rmSync(join(root, name));
    }
  };

  let waypost = await start();
  await until(async () => (await waypost.metric("node_up")) === 3);
  const [began, stopWatching] = [performance.now(), watchHoldUps(waypost)];
  await upload(waypost, "steady.mp3");
  await untilGone();
  const [holdUps, peak] = [await stopWatching(), peakMb(waypost)];
  trial.count("steady", { mebibytes, seconds: (performance.now() - began) / 1000, peak_mb: peak, ...holdUps });
  trial.check(peak < MOST_MB, `it took ${peak} MB`);
  // Short scenarios share the machine, so their timings say nothing.
  trial.check(trial.short || holdUps.longest_ms <= LONGEST_HOLD_UP_MS, `a request waited ${holdUps.longest_ms} ms`);
  await audit("steady.mp3");

  for (const node of nodes) await node.stop();
  await upload(waypost, "killed.mp3");
  await waypost.stop("SIGKILL");
  for (const node of nodes) await node.start();
  waypost = await start();
  const isReceiving = ({ root }) => readdirSync(join(root, "../tmp")).length + readdirSync(root).length > 0;
  await until(() => nodes.some(isReceiving), "a delivery to begin");
  await waypost.stop("SIGKILL");
  waypost = await start();
  await untilGone();
  trial.count("killed", { kills: 2, peak_mb: peakMb(waypost) });
  await audit("killed.mp3");
}
