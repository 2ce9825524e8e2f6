const FIRST_RETRY = 15_000;
const LONGEST_RETRY = 6 * 3_600_000;

export interface Validity {
  from: number;
  to: number;
}

/** A `renewBefore` that is nearly the whole life would renew without end, so the usual third applies then too. */
export function renewalTime({ from, to }: Validity, renewBefore: number | undefined): number {
  const life = to - from;
  return to - (renewBefore !== undefined && renewBefore <= life * 0.9 ? renewBefore : life / 3);
}

/** Let's Encrypt allows five failed validations an hour. A short-lived certificate still gets several tries. */
export function retryDelay(failures: number, serving: Validity | undefined): number {
  const longest = serving ? Math.max(1000, (serving.to - serving.from) / 20) : LONGEST_RETRY;
  return Math.min(FIRST_RETRY * 4 ** (failures - 1), longest, LONGEST_RETRY);
}
