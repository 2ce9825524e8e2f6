/** How current a source is, by its `--trace` file. */
export interface Freshness {
  /** Its trace is the newest known. */
  isCurrent: boolean;
  /** It would be current, but a trace that may be newer is yet to be read. */
  isUnconfirmed?: boolean | undefined;
  /** From when its lag counts, in Unix ms. Undefined while it has none, or none can be worked out. */
  behindSince: number | undefined;
  /** Its lag is past `--max-lag`. */
  isTooFarBehind: boolean;
  /** Why its trace cannot be used. */
  fault: string | undefined;
  /** That fault is the server's, and not the trace's. */
  isOutage?: boolean | undefined;
  /** When its present trace was first read, in Unix ms. */
  seenAt?: number | undefined;
}

/** In ms; undefined when it is not known. */
export function lagOf(freshness: Freshness | undefined, now: number): number | undefined {
  if (freshness?.behindSince !== undefined) return Math.max(0, now - freshness.behindSince);
  return freshness && freshness.fault === undefined ? 0 : undefined;
}

const UNITS = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["min", 60_000],
] as const;

/** Such as "45 s", "90 min" or "7 d". */
export function lagInWords(ms: number): string {
  const [unit, length] = UNITS.find(([, each]) => ms >= 2 * each) ?? ["s", 1000];
  return `${Math.floor(ms / length)} ${unit}`;
}

/** Why a source is not current; undefined when it is, or has no trace. */
export function whyNotCurrent(freshness: Freshness | undefined, now: number): string | undefined {
  if (!freshness || freshness.isCurrent) return undefined;
  if (freshness.isUnconfirmed) return "not known to be current until the other traces are read";
  const { fault, behindSince } = freshness;
  const lag = behindSince === undefined ? undefined : `${lagInWords(now - behindSince)} behind`;
  if (fault === undefined) return lag ?? "ahead of the reference";
  return `its trace cannot be used: ${fault}${lag ? `; last seen ${lag}` : ""}`;
}
