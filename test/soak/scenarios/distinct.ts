// No file name or client address comes twice, so that every cache and table meets its bound.
import { folder } from "../../support/cleanup.ts";
import { FREE_DATABASE } from "../../support/mmdb.ts";
import { startMode } from "../../support/proxy.ts";
import { until } from "../../support/wait.ts";
import { drive, requestText } from "../client.ts";
import { cpuSeconds, peakMb, watchMemory } from "../gauges.ts";
import { middleAndEnd, unlessFlat, unlessLinear, unlessOnly } from "../judges.ts";
import { startReceiver, startSink } from "../sink.ts";

/** What the manual tells operators to allow. The peak is mostly uncollected garbage, so it varies from run to run. */
const MOST_MB = 300;

/** Multiplying by an odd number shuffles the 32-bit numbers, so no two collide. Every fourth is IPv6. */
function addressOf(number, seed) {
  const bits = Math.imul(number + seed, 0x9e3779b1) >>> 0;
  if (number % 4 === 0) return `2a02:${(bits >>> 16).toString(16)}:${(bits & 0xffff).toString(16)}::1`;
  return `${bits >>> 24}.${(bits >>> 16) & 255}.${(bits >>> 8) & 255}.${bits & 255}`;
}

export async function run(trial) {
  const total = trial.size(5_000_000, 10_000);
  const [mirror, receiver] = [startSink(), startReceiver()];
  const nodes = ["a;weight=5;country=US", "b;weight=3;continent=EU;networks=10.0.0.0/8"];
  const waypost = await startMode(
    "redirect",
    nodes.map((node) => `${mirror.url}/${node}`),
    [
      ...["--failback", `${mirror.url}/failback`, "--sticky", "--geoip", FREE_DATABASE, "--link-headers"],
      ...["--data", folder(), "--stats", receiver.url, "--stats-batch", "500", "--access-log"],
    ],
    { prefix: ["sh", "-c", 'exec "$@" >/dev/null', "sh"] },
  );
  const samples = watchMemory(waypost);
  const costs = [];
  let redirects = 0;
  for (let first = 0; first < total; first += total / 10) {
    const pathFor = (number) => `/shows/${trial.seed}/episode-${first + number}.mp3`;
    const headers = (number) => `User-Agent: Player/1\r\nX-Forwarded-For: ${addressOf(first + number, trial.seed)}\r\n`;
    const tally = await drive(waypost.port, {
      connections: 64,
      total: total / 10,
      request: (number) => requestText("GET", pathFor(number), headers(number)),
      isRight: ({ head }, number) => head.includes(`: ${mirror.url}/`) && head.includes(`${pathFor(number)}\r\n`),
    });
    trial.report("redirect", unlessOnly([302], tally));
    redirects += tally[302] ?? 0;
    costs.push(cpuSeconds(waypost.pid));
  }
  const [memory, peak] = [middleAndEnd(samples), peakMb(waypost)];
  const cpu = [costs[0], costs[9]];
  trial.count("requests", { sent: total, redirects, first_tenth_cpu_s: cpu[0], all_cpu_s: cpu[1] });
  trial.count("memory", { middle_mb: memory[0], end_mb: memory[1], peak_mb: peak });
  trial.report("time", unlessLinear("CPU time", 10, cpu));
  trial.check(peak < MOST_MB, `memory reached ${peak} MB`);
  if (!trial.short) trial.report("memory", unlessFlat(memory));

  const books = {};
  await until(
    async () => {
      const [{ requests, downloads } = {}] = (await (await waypost.api("/downloads?by=service")).json()).results ?? [];
      Object.assign(books, {
        counted: requests,
        downloads,
        counts_dropped: await waypost.metric("counts_dropped_total"),
        records: receiver.records,
        records_dropped: await waypost.metric('stats_records_total{result="dropped"'),
        cached_answers: await waypost.metric("file_check_cache_entries"),
      });
      return books.counted + books.counts_dropped === total && books.records + books.records_dropped >= total;
    },
    () => `every request to be accounted for: ${JSON.stringify(books)}`,
    60_000,
  );
  trial.count("books", books);
}
