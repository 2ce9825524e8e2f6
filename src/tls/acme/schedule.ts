const FIRST_RETRY_MS = 15_000;
const LONGEST_RETRY_MS = 6 * 3_600_000;

export interface Validity {
  from: number;
  to: number;
}

/**
 * Renew `renewBefore` ahead of expiry, or by default with a third of the lifetime left. A value above 90% of the
 * lifetime is ignored, since each new certificate would be due almost at once.
 */
export function renewalTime({ from, to }: Validity, renewBefore: number | undefined): number {
  const life = to - from;
  return to - (renewBefore !== undefined && renewBefore <= life * 0.9 ? renewBefore : life / 3);
}

/**
 * Backs off steeply, since Let's Encrypt allows five failed validations an hour. The wait is capped at a twentieth of
 * the current certificate's lifetime, so that a short-lived one gets several tries before it expires.
 */
export function retryDelay(failures: number, serving: Validity | undefined): number {
  const longest = serving ? Math.max(1000, (serving.to - serving.from) / 20) : LONGEST_RETRY_MS;
  return Math.min(FIRST_RETRY_MS * 4 ** (failures - 1), longest, LONGEST_RETRY_MS);
}
