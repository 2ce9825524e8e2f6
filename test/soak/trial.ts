import { cleanUp } from "../support/cleanup.ts";
import { seeded } from "../support/wait.ts";

const MOST_FAULTS_SHOWN = 20;
const MOST_MINUTES = { short: 2, long: 60 };

/** Runs a scenario's `run(trial)` and undoes what it started. It fails on a fault, an exception or its deadline. */
export async function runTrial({ run, reasonToSkip }, { seed, short, deadline }) {
  const reason = reasonToSkip?.({ short });
  if (reason) return { outcome: "skipped", seconds: 0, lines: [reason] };
  const [lines, faults] = [[], []];
  const random = seeded(seed);
  const trial = {
    seed,
    short,
    random,
    pick: (items) => items[Math.floor(random() * items.length)],
    size: (long, brief) => (short ? brief : long),
    count(title, counts) {
      const parts = Object.entries(counts).map(([name, value]) => `${name}=${Math.round(value * 100) / 100}`);
      lines.push(`${title}: ${parts.join(" ")}`);
    },
    check(holds, fault) {
      if (!holds) faults.push(fault);
    },
    /** Takes what a judge found: a fault, a list of them, or nothing. */
    report(title, found) {
      for (const fault of [found ?? []].flat()) faults.push(`${title}: ${fault}`);
    },
  };
  const started = performance.now();
  const late = Promise.withResolvers();
  const limit = deadline ?? MOST_MINUTES[short ? "short" : "long"] * 60_000;
  const timer = setTimeout(() => late.reject(new Error(`it did not end within ${limit} ms`)), limit);
  try {
    await Promise.race([run(trial), late.promise]);
  } catch (error) {
    faults.unshift(String(error?.message ?? error).slice(0, 3000));
  }
  clearTimeout(timer);
  await cleanUp();
  lines.push(...faults.slice(0, MOST_FAULTS_SHOWN).map((fault) => `FAULT ${fault}`));
  if (faults.length > MOST_FAULTS_SHOWN) lines.push(`and ${faults.length - MOST_FAULTS_SHOWN} more faults`);
  const seconds = Math.round((performance.now() - started) / 1000);
  return { outcome: faults.length > 0 ? "failed" : "passed", seconds, lines };
}
