// The data folder refuses writes, at start and while running. Root ignores permissions, so it runs Waypost as nobody.
import { spawnSync } from "node:child_process";
import { chmodSync, chownSync, copyFileSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { defer, folder } from "../../support/cleanup.ts";
import { startMode } from "../../support/proxy.ts";
import { until } from "../../support/wait.ts";
import { BINARY, spawnWaypost } from "../../support/waypost.ts";
import { drive, requestText } from "../client.ts";
import { unlessClearRefusal, unlessOnly } from "../judges.ts";
import { checkNodeChange, countedRequests, createWriter, startRecorder } from "../writes.ts";

const NOBODY = 65534;
const AS_NOBODY = ["setpriv", `--reuid=${NOBODY}`, `--regid=${NOBODY}`, "--clear-groups"];
const isRoot = process.getuid() === 0;

export function reasonToSkip() {
  if (isRoot && spawnSync(AS_NOBODY[0], [...AS_NOBODY.slice(1), "true"]).status !== 0)
    return "root cannot become nobody here";
}

function ownFolder() {
  const path = folder();
  if (isRoot) chownSync(path, NOBODY, NOBODY);
  defer(() => chmodSync(path, 0o700));
  return path;
}

/** The checkout may lie where nobody cannot read, so a copy of the binary runs in its place. */
function asOrdinaryUser() {
  const cwd = ownFolder();
  copyFileSync(BINARY, join(cwd, "waypost"));
  return { cwd, prefix: [...(isRoot ? AS_NOBODY : []), "sh", "-c", 'exec ./waypost "$@"'] };
}

function setWritable(data, isWritable) {
  for (const name of readdirSync(data)) chmodSync(join(data, name), isWritable ? 0o600 : 0o400);
  chmodSync(data, isWritable ? 0o700 : 0o500);
}

/** Counts are not worth a listener: a redirector starts, says what is wrong, and counts once it can. */
async function checkRedirectorStart(trial, title, { node, parent, data, options }) {
  const waypost = await startMode("redirect", [node], ["--data", data], options);
  const ask = () => drive(waypost.port, { connections: 1, total: 1, request: () => requestText("GET", "/a.mp3") });
  trial.report(`redirect, ${title}`, unlessOnly([302], await ask()));
  await waypost.logged(/cannot store counts.*counts\.db/);
  setWritable(parent, true);
  const before = (await countedRequests(waypost)) ?? 0;
  await until(async () => (await ask()) && (await countedRequests(waypost)) > before, `counting in ${title}`);
  await waypost.stop();
  if (data !== parent) rmSync(data, { recursive: true });
  return 1;
}

/** Start-up must end with a message that names the folder, and no stack trace. */
async function checkQueueStart(trial, title, { mode, node, data, options }) {
  const args = ["--mode", mode, "--nodes", node.url, "--host", "127.0.0.1", "--port", "0", "--data", data];
  const waypost = spawnWaypost(args, options);
  await until(() => waypost.code !== undefined || waypost.stderr.includes("listening"), "an end or a start");
  const { code, stderr } = waypost;
  const isClear = code === 1 && stderr.includes(data) && /--data/.test(stderr) && !/^\s+at /m.test(stderr);
  trial.check(isClear, `${mode}, ${title}: start-up gave ${code}: ${stderr}`);
  await waypost.stop();
  return Number(isClear);
}

/** Files that are open stay writable, so each write may be taken or refused, but must be dealt with honestly. */
async function checkTraffic(trial, mode, waypost, node) {
  const total = trial.size(500, 20);
  if (mode === "redirect") {
    const tally = await drive(waypost.port, { connections: 1, total, request: () => requestText("GET", "/a.mp3") });
    trial.report(mode, unlessOnly([302], tally));
    return async () => {
      await until(async () => (await countedRequests(waypost)) === total, "every redirect to be counted");
      return { counted: total };
    };
  }
  const writer = createWriter(waypost.port);
  for (let count = 0; count < total; count++) {
    const answer = await writer.write();
    if (!(answer.status < 300)) trial.report(mode, unlessClearRefusal(answer, /queue/));
  }
  return async () => {
    trial.check((await writer.write()).status < 300, `${mode}: once mended, a write was refused`);
    await waypost.drained();
    trial.report(mode, writer.audit(node));
    return { acknowledged: writer.acknowledged.length, refused: writer.refused.length };
  };
}

export async function run(trial) {
  const options = asOrdinaryUser();
  for (const mode of ["redirect", "proxy", "replicate"]) {
    const [node, data] = [startRecorder(), ownFolder()];
    const checkStart = (title, path) => {
      setWritable(data, false);
      const check = mode === "redirect" ? checkRedirectorStart : checkQueueStart;
      return check(trial, title, { mode, node, parent: data, data: path, options });
    };
    let reports = await checkStart("a folder to create", join(data, "below"));
    reports += await checkStart("an empty folder", data);
    for (const name of readdirSync(data)) rmSync(join(data, name));
    setWritable(data, true);

    const upfront = mode === "proxy" ? ["--queue-upfront"] : [];
    const waypost = await startMode(mode, [node], ["--data", data, ...upfront], options);
    setWritable(data, false);
    const settle = await checkTraffic(trial, mode, waypost, node);
    const mend = () => setWritable(data, true);
    await checkNodeChange(trial, mode, { waypost, node, cause: /permission denied/, mend });
    const counts = await settle();
    await waypost.stop();

    reports += await checkStart("a used folder", data);
    trial.count(mode, { clear_reports_at_start: reports, ...counts });
  }
}
