// Four mirrors misbehave, one stays well, and the stats receiver hangs, under paced load in two modes at once.
import { folder } from "../../support/cleanup.ts";
import { startMode } from "../../support/proxy.ts";
import { until } from "../../support/wait.ts";
import { drive, requestText } from "../client.ts";
import { descriptorsOf, peakMb, watchMemory } from "../gauges.ts";
import { middleAndEnd, unlessFlat, unlessOnly } from "../judges.ts";
import { BODY, MOODS, startMoodyMirror } from "../moody-mirror.ts";
import { startReceiver } from "../sink.ts";

const FILES = 5000;
const MOST_DESCRIPTORS = 500;
const MOST_MB = 300;

const pathFor = (number) => `/shows/${number % FILES}.mp3`;

export async function run(trial) {
  const seconds = trial.size(600, 4);
  const met = {};
  const mirrors = [];
  while (mirrors.length < 5) mirrors.push(await startMoodyMirror(met));
  const receiver = Object.assign(startReceiver(), { hangs: true });
  const health = ["--refresh", "1s", "--timeout", "2s"];
  const redirector = await startMode("redirect", mirrors, [
    ...[...health, "--check-files", "--check-ttl", "2s", "--miss-ttl", "1s", "--data", folder()],
    ...["--stats", receiver.url, "--stats-batch", "500"],
  ]);
  const proxy = await startMode("proxy", mirrors, health);
  const modes = [
    {
      name: "redirect",
      waypost: redirector,
      status: 302,
      perSecond: 600,
      isRight: ({ head }, number) => mirrors.some(({ url }) => head.includes(`: ${url}${pathFor(number)}\r\n`)),
    },
    { name: "proxy", waypost: proxy, status: 200, perSecond: 200, isRight: ({ body }) => body === BODY },
  ];

  const request = (number) => requestText("GET", pathFor(number));
  const loads = modes.map(async ({ name, waypost, status, perSecond, isRight }) => {
    const samples = watchMemory(waypost);
    const tally = await drive(waypost.port, { connections: 100, request, isRight, seconds, perSecond });
    const memory = middleAndEnd(samples);
    const [descriptors, peak] = [descriptorsOf(waypost), peakMb(waypost)];
    const downs = waypost.stderr.match(/node is down/g)?.length ?? 0;
    trial.count(name, { ...tally, downs, descriptors, middle_mb: memory[0], end_mb: memory[1], peak_mb: peak });
    trial.report(name, unlessOnly([status], tally));
    trial.check(descriptors < MOST_DESCRIPTORS, `${name}: ${descriptors} descriptors are open`);
    trial.check(peak < MOST_MB, `${name}: memory reached ${peak} MB`);
    if (!trial.short) trial.report(name, unlessFlat(memory));
    return tally[status];
  });

  const changes = trial.size(600, 20);
  for (let change = 0; change < changes; change++) {
    await Bun.sleep((seconds * 1000) / changes);
    await trial.pick(mirrors.slice(1)).setMood(change < MOODS.length ? MOODS[change] : trial.pick(MOODS));
  }
  receiver.hangs = false;
  const [redirects] = await Promise.all(loads);
  trial.count("mirrors", { seconds, changes, ...met });

  // Open POSTs take 10 s to time out, which the short form cannot spare.
  if (trial.short) return;
  const dropped = await until(
    async () => {
      const count = await redirector.metric('stats_records_total{result="dropped"');
      return receiver.records + count >= redirects && { count };
    },
    "every record to be delivered or counted as dropped",
    60_000,
  );
  trial.count("stats", { delivered_afterwards: receiver.records, dropped: dropped.count });
}
