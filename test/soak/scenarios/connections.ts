// A crowd of idle and slow clients must cost little, hold nobody up, and leave nothing behind.
import { readFileSync } from "node:fs";
import { cleanUp } from "../../support/cleanup.ts";
import { startMode } from "../../support/proxy.ts";
import { until } from "../../support/wait.ts";
import { addTo, drive, requestText } from "../client.ts";
import { openConnection } from "../crowd.ts";
import { cpuSeconds, cpuShare, descriptorsOf, residentMb } from "../gauges.ts";
import { unlessIdle, unlessLinear, unlessOnly } from "../judges.ts";
import { startRecorder } from "../writes.ts";

const MOST_KB_EACH = 50;
const GET = requestText("GET", "/a.mp3");
const DRIPS = 5;
// The kernel hands over a silent connection only after a second, and its list of those is short.
const MOST_PENDING = 800;
/** Descriptors that come and go, such as kept connections to the node. */
const SLACK = 10;

// What each kind of client sends at first, at each drip, and at last.
const SILENT = { first: "", last: GET };
const KEPT_ALIVE = { first: GET, last: GET };
const SLOW_HEAD = { first: `${GET.slice(0, -2)}X-Slow: `, drip: "x", last: "\r\n\r\n" };
const SLOW_BODY = { first: requestText("PUT", "/a", `Content-Length: ${DRIPS + 1}\r\n`), drip: "x", last: "x" };

export function reasonToSkip({ short }) {
  const limit = Number(/^Max open files\s+(\d+)/m.exec(readFileSync("/proc/self/limits", "utf8"))?.[1]);
  if (limit < (short ? 1500 : 12_000)) return `a process may open only ${limit} files`;
}

async function crowdIn(trial, mode) {
  const total = trial.size(10_000, 1000);
  const usual = mode === "redirect" ? 302 : 200;
  const waypost = await startMode(mode, [startRecorder()]);
  const serveOthers = () => drive(waypost.port, { connections: 4, total: 500, request: () => GET });
  await serveOthers();
  const before = { mb: residentMb(waypost), descriptors: descriptorsOf(waypost), cpu: cpuSeconds(waypost.pid) };
  // Uploads are a tenth, which stays below --max-concurrent.
  const kinds = [...Array(3).fill([SILENT, KEPT_ALIVE, SLOW_HEAD]).flat(), mode === "proxy" ? SLOW_BODY : SLOW_HEAD];
  const crowd = [];
  const accepted = (count) =>
    until(
      () => descriptorsOf(waypost) >= before.descriptors + count - SLACK,
      () => `${count} connections to be held, not ${descriptorsOf(waypost)}`,
    );
  const growTo = async (size) => {
    while (crowd.length < size) {
      const group = Array.from({ length: 100 }, () => trial.pick(kinds));
      crowd.push(
        ...(await Promise.all(
          group.map(async (kind) => ({ kind, socket: await openConnection(waypost.port, kind.first) })),
        )),
      );
      await accepted(crowd.length - MOST_PENDING);
    }
    await accepted(size);
    // The floor is for the clock's coarse ticks.
    return Math.max(0.05, cpuSeconds(waypost.pid) - before.cpu);
  };
  const cpu = [await growTo(total / 10), await growTo(total)];
  for (let drip = 0; drip < DRIPS; drip++) {
    for (const { kind, socket } of crowd) if (kind.drip) socket.write(kind.drip);
    await Bun.sleep(trial.size(1000, 50));
  }
  const share = await cpuShare(waypost, trial.size(3000, 1000));
  const kbEach = ((residentMb(waypost) - before.mb) * 1000) / total;
  const others = await serveOthers();

  for (const { kind, socket } of crowd) socket.write(kind.last);
  const lastStatus = ({ kind, socket }) =>
    socket.statuses[kind === KEPT_ALIVE ? 1 : 0] ?? (socket.destroyed && "closed");
  const tally = {};
  await until(() => crowd.every(lastStatus), "an answer for every connection", 45_000);
  for (const member of crowd) addTo(tally, lastStatus(member));
  for (const { socket } of crowd) socket.destroy();
  await until(() => descriptorsOf(waypost) <= before.descriptors + SLACK, "descriptors to be given back");

  trial.count(mode, {
    connections: total,
    ...tally,
    others_served: others[usual],
    kb_each: kbEach,
    cpu_share: share,
    first_tenth_cpu_s: cpu[0],
    all_cpu_s: cpu[1],
  });
  trial.report(`${mode}, other clients`, unlessOnly([usual], others));
  // The whole crowd finishes at once, which may be more than --max-concurrent.
  trial.report(mode, unlessOnly(mode === "proxy" ? [usual, 429] : [usual], tally));
  trial.report(mode, unlessIdle(share));
  trial.report(mode, unlessLinear("CPU time", 10, cpu));
  trial.check(kbEach < MOST_KB_EACH, `${mode}: each connection took ${kbEach} kB`);
}

export async function run(trial) {
  for (const mode of ["redirect", "proxy"]) await crowdIn(trial, mode).finally(cleanUp);
}
