// A contender is `{ name, measure(seconds) }`, which gives one sample. A metric turns a sample into a figure.
import { cpuSeconds, memory } from "./processes.ts";
import { runWrk } from "./wrk.ts";

const SETTLE_MS = 1000;

/**
 * A server under wrk, started afresh for each sample. `start` gives `{ pid, url, verify }`, where `verify` throws on a
 * wrong answer. It runs before and after the load, since reading each answer in wrk would make wrk the bottleneck.
 */
export function underLoad(name, load, start) {
  return {
    name,
    async measure(seconds) {
      const { pid, url, verify } = await start();
      await Bun.sleep(SETTLE_MS);
      const idleMemory = memory(pid).now;
      await verify();
      // As long again to warm up, since compiling hot code counts as CPU time too.
      await runWrk(url, seconds, load);
      const cpuBefore = cpuSeconds(pid);
      const result = await runWrk(url, seconds, load);
      const sample = { ...result, cpuSeconds: cpuSeconds(pid) - cpuBefore, idleMemory, peakMemory: memory(pid).peak };
      await verify();
      return sample;
    },
  };
}

export const REQUESTS_PER_CPU_SECOND = { unit: "requests/CPU-s", of: (sample) => sample.requests / sample.cpuSeconds };
export const BYTES_PER_CPU_SECOND = { unit: "MB/CPU-s", of: (sample) => sample.bytes / 1e6 / sample.cpuSeconds };
/** For work that waits on a disk. */
export const REQUESTS_PER_SECOND = { unit: "requests/s", of: (sample) => sample.requests / sample.seconds };
export const IDLE_MEMORY = { unit: "MB", lessIsBetter: true, of: (sample) => sample.idleMemory / 1e6 };
export const PEAK_MEMORY = { unit: "MB", lessIsBetter: true, of: (sample) => sample.peakMemory / 1e6 };
