// A contender is `{ name, start(seconds) }`, which gives `{ turn, finish }`: a second of work, and the sample of all its
// turns. A metric turns a sample into a figure.
import { cpuSeconds, memory } from "./processes.ts";
import { median } from "./report.ts";
import { runWrk } from "./wrk.ts";

const SETTLE_MS = 1000;
/** Code is compiled after so many calls, not so many seconds, and compiling it counts as CPU time too. */
const WARM_UP_REQUESTS = 50_000;
const LONGEST_WARM_UP = 12;

const total = (turns, field) => turns.reduce((sum, turn) => sum + turn[field], 0);

/** One sample of each. They take turns of a second, since a shared machine changes speed from one minute to the next. */
export async function sampleInTurns(contenders, seconds) {
  const started = [];
  for (const contender of contenders) started.push(await contender.start(seconds));
  for (let second = 0; second < seconds; second++) {
    for (const { turn } of second % 2 === 0 ? started : started.toReversed()) await turn?.();
  }
  const samples = [];
  for (const { finish } of started) samples.push(await finish());
  return samples;
}

/** A contender that has no peer to take turns with. */
export function alone(name, measure) {
  return { name, start: () => ({ finish: measure }) };
}

/**
 * A server under wrk, started afresh for each sample. `launch` gives `{ pid, url, verify }`, where `verify` throws on a
 * wrong answer. It runs before and after the load, since reading each answer in wrk would make wrk the bottleneck.
 */
export function underLoad(name, load, launch) {
  return {
    name,
    async start(seconds) {
      const { pid, url, verify } = await launch();
      await Bun.sleep(SETTLE_MS);
      const idleMemory = memory(pid).now;
      await verify();
      let warmed = (await runWrk(url, seconds, load)).requests;
      for (let spent = seconds; warmed < WARM_UP_REQUESTS && spent < LONGEST_WARM_UP; spent++) {
        warmed += (await runWrk(url, 1, load)).requests;
      }
      const turns = [];
      // What a server puts off until after its turn counts too.
      const cpuBefore = cpuSeconds(pid);
      return {
        turn: async () => turns.push(await runWrk(url, 1, load)),
        async finish() {
          const sample = {
            requests: total(turns, "requests"),
            bytes: total(turns, "bytes"),
            seconds: total(turns, "seconds"),
            p99: median(turns.map(({ p99 }) => p99)),
            cpuSeconds: cpuSeconds(pid) - cpuBefore,
            idleMemory,
            peakMemory: memory(pid).peak,
          };
          await verify();
          return sample;
        },
      };
    },
  };
}

export const REQUESTS_PER_CPU_SECOND = { unit: "requests/CPU-s", of: (sample) => sample.requests / sample.cpuSeconds };
export const BYTES_PER_CPU_SECOND = { unit: "MB/CPU-s", of: (sample) => sample.bytes / 1e6 / sample.cpuSeconds };
/** For work that waits on a disk. */
export const REQUESTS_PER_SECOND = { unit: "requests/s", of: (sample) => sample.requests / sample.seconds };
export const IDLE_MEMORY = { unit: "MB", lessIsBetter: true, of: (sample) => sample.idleMemory / 1e6 };
export const PEAK_MEMORY = { unit: "MB", lessIsBetter: true, of: (sample) => sample.peakMemory / 1e6 };
