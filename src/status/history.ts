/** For how long an event counts as recent. */
export const RECENT_MS = 5 * 60_000;
/** A rate of fewer requests than this says too little. */
export const FEWEST_REQUESTS = 20;
/** Readings that come closer together share a step, so that frequent callers cannot make a history long. */
const STEP_MS = 5000;

/** A count of requests, `whole`, and of those among them that met some fate, `part`. */
export interface Ratio {
  part: number;
  whole: number;
}

interface Step extends Ratio {
  at: number;
}

/** How two counters that began at 0 have grown lately. It holds at most 61 steps. */
export interface RatioHistory {
  latest: Ratio;
  /** The growth in the last five minutes. On a quiet service it reaches further back, to cover 20 requests. */
  steps: readonly Step[];
}

const UNUSED: RatioHistory = { latest: { part: 0, whole: 0 }, steps: [] };

export function recentGrowth(steps: readonly Ratio[]): Ratio {
  const total = (key: keyof Ratio): number => steps.reduce((sum, step) => sum + step[key], 0);
  return { part: total("part"), whole: total("whole") };
}

/** `now` is on a monotonic clock. */
export function withReading(history: RatioHistory | undefined, latest: Ratio, now: number): RatioHistory {
  const { latest: before, steps: earlier } = history ?? UNUSED;
  const part = Math.max(0, latest.part - before.part);
  // A service's count of requests falls when one of its nodes is removed.
  const whole = Math.max(part, latest.whole - before.whole);
  const steps = [...earlier];
  const last = steps.at(-1);
  if (last && now - last.at < STEP_MS) steps.splice(-1, 1, { ...recentGrowth([last, { part, whole }]), at: last.at });
  else if (whole > 0) steps.push({ part, whole, at: now });
  while (steps[0] && now - steps[0].at > RECENT_MS && recentGrowth(steps.slice(1)).whole >= FEWEST_REQUESTS)
    steps.shift();
  return { latest, steps };
}
