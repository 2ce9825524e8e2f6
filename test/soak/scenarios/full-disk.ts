// A real file system runs out of blocks.
import { cleanUp } from "../../support/cleanup.ts";
import { startMode } from "../../support/proxy.ts";
import { startVolume, whyNoVolume } from "../../support/volume.ts";
import { until } from "../../support/wait.ts";
import { drive, requestText } from "../client.ts";
import { cpuShare } from "../gauges.ts";
import { unlessClearRefusal, unlessIdle, unlessOnly } from "../judges.ts";
import { startSink } from "../sink.ts";
import { checkNodeChange, countedRequests, createWriter, startRecorder } from "../writes.ts";

export const reasonToSkip = whyNoVolume;

const DISK_MB = 8;
const MOST_WRITES = 2000;

/** Nodes that are drained take nothing, so writes queue at once in either mode. */
async function startQueue(trial, mode, bytes) {
  const volume = await startVolume(DISK_MB);
  const nodes = mode === "proxy" ? [startRecorder()] : [startRecorder(), startRecorder()];
  const args = ["--data", volume.data, "--refresh", "200ms", ...(mode === "proxy" ? ["--queue-upfront"] : [])];
  const waypost = await startMode(mode, nodes, args, volume.options);
  await until(async () => (await waypost.metric("node_up")) === nodes.length, "the first pings");
  const hold = async (maintenance) => {
    const changes = nodes.map(({ port }) => ({ host: "127.0.0.1", port, maintenance }));
    const answer = await waypost.call("PUT", "/nodes", changes);
    trial.check(answer.status === 202, `${mode}: a node change got ${JSON.stringify(answer)}`);
  };
  const writer = createWriter(waypost.port, bytes);
  const fillUp = async (title) => {
    let answer = await writer.write();
    for (let count = 0; answer.status < 300 && count < MOST_WRITES; count++) answer = await writer.write();
    trial.report(title, unlessClearRefusal(answer, /disk.* is full/));
  };
  const recover = async () => {
    await waypost.drained();
    await until(async () => (await writer.write()).status < 300, "a write to be taken again");
    await waypost.drained();
  };
  const audit = (title, counts) => {
    for (const node of nodes) trial.report(title, writer.audit(node));
    trial.count(title, { acknowledged: writer.acknowledged.length, refused: writer.refused.length, ...counts });
  };
  return { volume, nodes, waypost, hold, writer, fillUp, recover, audit };
}

async function filledByQueue(trial, mode) {
  const title = `${mode}, filled by the queue`;
  const bytes = 20_000 + Math.floor(trial.random() * 40_000);
  const { volume, hold, fillUp, recover, audit } = await startQueue(trial, mode, bytes);
  const rounds = trial.size(10, 1);
  let leastFree = DISK_MB;
  for (let round = 0; round < rounds; round++) {
    await hold(true);
    await fillUp(title);
    leastFree = Math.min(leastFree, volume.freeMb());
    await hold(false);
    await recover();
  }
  trial.check(leastFree < DISK_MB / 2, `${title}: it refused with ${leastFree} MiB free`);
  audit(title, { rounds, least_free_mib: leastFree });
}

async function filledByOthers(trial, mode) {
  const title = `${mode}, filled by another program`;
  const { volume, nodes, waypost, hold, writer, fillUp, recover, audit } = await startQueue(trial, mode, 100);
  const rounds = trial.size(5, 1);
  let busiest = 0;
  for (let round = 0; round < rounds; round++) {
    // A journal that has wrapped around needs no new blocks, and deliveries would go on untroubled.
    await until(() => volume.sizeOf("queue.db-wal") === 0, "an empty journal");
    await hold(true);
    for (let count = 0; count < 12; count++) await writer.write();
    // The disk fills while a delivery is in flight, so that its cursor has nowhere to go.
    const moment = nodes[0].history.length + 1 + Math.floor(trial.random() * 5);
    nodes[0].onWrite = () => nodes[0].history.length === moment && volume.fill();
    await hold(false);
    await until(() => nodes[0].history.length >= moment, "deliveries");
    await waypost.logged(/deliveries are held up.*full/);
    busiest = Math.max(busiest, await cpuShare(waypost, 1000));
    await fillUp(title);
    volume.free();
    await recover();
  }
  trial.report(title, unlessIdle(busiest));
  audit(title, { rounds, cpu_share: busiest });
}

async function countsAndChanges(trial) {
  const title = "counts and node changes";
  const [volume, node] = [await startVolume(DISK_MB), startSink()];
  const waypost = await startMode("redirect", [node], ["--data", volume.data], volume.options);
  const total = trial.size(5000, 500);
  const request = (number) => requestText("GET", `/episode-${number}.mp3`);
  await drive(waypost.port, { connections: 1, total: 1, request });
  await countedRequests(waypost);
  volume.fill();
  const tally = await drive(waypost.port, { connections: 4, total, request });
  trial.report(title, unlessOnly([302], tally));
  await waypost.logged(/cannot store counts.*full/);
  await checkNodeChange(trial, title, { waypost, node, cause: /disk is full/, mend: volume.free });
  await waypost.logged(/counts are being stored again/);
  const counted = (await countedRequests(waypost)) - 1;
  trial.check(counted === total, `${title}: ${counted} of ${total} redirects were counted`);
  trial.count(title, { ...tally, counted });
}

export async function run(trial) {
  for (const mode of ["proxy", "replicate"]) {
    for (const part of [filledByQueue, filledByOthers]) await part(trial, mode).finally(cleanUp);
  }
  await countsAndChanges(trial);
}
