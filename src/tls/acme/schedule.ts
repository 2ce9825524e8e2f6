const FIRST_RETRY_MS = 15_000;
const HOUR_MS = 3_600_000;
const LONGEST_RETRY_MS = 6 * HOUR_MS;

export interface Validity {
  from: number;
  to: number;
}

/**
 * Renew at the time that the authority `suggested`, or `renewBefore` ahead of expiry, whichever is first. With neither,
 * renew with a third of the lifetime left. A `renewBefore` above 90% of the lifetime is ignored, since each new
 * certificate would be due almost at once, and a suggestion must leave a tenth of it for retries.
 */
export function renewalTime({ from, to }: Validity, renewBefore: number | undefined, suggested?: number): number {
  const life = to - from;
  const asked = renewBefore !== undefined && renewBefore <= life * 0.9 ? to - renewBefore : undefined;
  if (suggested === undefined) return asked ?? to - life / 3;
  return Math.min(suggested, asked ?? to, to - life / 10);
}

/** How long a certificate just issued is kept, lest an authority whose windows are all past cause a loop of orders. */
export function shortestUse({ from, to }: Validity): number {
  return Math.min((to - from) / 10, 6 * HOUR_MS);
}

/** The wait before asking for the renewal window again. RFC 9773 suggests these limits on its `Retry-After`. */
export function windowCheckDelay(retryAfter: number, { from, to }: Validity): number {
  const shortest = Math.min(60_000, Math.max(1000, (to - from) / 20));
  return Math.min(Math.max(retryAfter || 6 * HOUR_MS, shortest), 24 * HOUR_MS);
}

/**
 * Backs off steeply, since Let's Encrypt allows five failed validations an hour. The wait is capped at a twentieth of
 * the current certificate's lifetime, so that a short-lived one gets several tries before it expires.
 */
export function retryDelay(failures: number, serving: Validity | undefined): number {
  const longest = serving ? Math.max(1000, (serving.to - serving.from) / 20) : LONGEST_RETRY_MS;
  return Math.min(FIRST_RETRY_MS * 4 ** (failures - 1), longest, LONGEST_RETRY_MS);
}
