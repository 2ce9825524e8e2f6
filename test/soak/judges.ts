// Rules without I/O. Each gives a fault in words, or nothing.

export function median(numbers) {
  return numbers.toSorted((a, b) => a - b)[Math.floor(numbers.length / 2)];
}

/** Medians of the fifth of the samples that lies in the middle, and of the last fifth. Caches fill before the first. */
export function middleAndEnd(samples) {
  const fifth = (index) => median(samples.slice((samples.length * index) / 5, (samples.length * (index + 1)) / 5));
  return [fifth(2), fifth(4)];
}

/** The allowance is for a collector, which lets a heap swing. */
export function unlessFlat([middleMb, endMb]) {
  if (!(endMb <= middleMb * 1.1 + 10)) return `memory went from ${Math.round(middleMb)} to ${Math.round(endMb)} MB`;
}

/** A job of `times` the size may cost twice its share, which is noise; a quadratic one costs `times` its share. */
export function unlessLinear(what, times, [small, large]) {
  if (!(large <= small * times * 2))
    return `${times} times the job took ${(large / small).toFixed(1)} times the ${what}`;
}

/** A loop that spins takes all that it can get, which is over this even on a crowded machine. */
export function unlessIdle(cpuShare) {
  if (!(cpuShare < 0.2)) return `it used ${Math.round(cpuShare * 100)}% of a core with nothing to do`;
}

/** `tally` counts answers by status, or by what went wrong. */
export function unlessOnly(allowed, tally) {
  const others = Object.entries(tally).filter(([status]) => !allowed.includes(Number(status)));
  if (others.length > 0) return `answers other than ${allowed}: ${JSON.stringify(Object.fromEntries(others))}`;
  if (Object.keys(tally).length === 0) return "no answers at all";
}

export function unlessClearRefusal({ status, head, body }, cause) {
  if (status !== 503 || !/^retry-after: \d/im.test(head) || !cause.test(body)) {
    return `expected 503 with Retry-After and ${cause}, got ${status} ${body}`;
  }
}
