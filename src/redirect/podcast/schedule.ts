import type { ServiceOptions } from "../../config/options/index.ts";
import type { Verdict } from "../check/verdict.ts";

// When an episode's file is asked for again. `rank` is its place among the show's files, 0 for the newest.

/** What a source last said of a file. */
export interface Sighting {
  /** Its last word. Being limited or skipped does not replace one. */
  verdict: Verdict | undefined;
  at: number;
  /** Checks in a row that did not find the file. */
  misses: number;
  /** Whether the last check brought neither a yes nor a no. */
  isUnsettled: boolean;
}

type Lifetimes = Pick<ServiceOptions, "checkTtl" | "missTtl" | "checkStale">;

const RENEW_AT = 0.7;
/** Files that are not kept fresh are still asked for this often, to notice a loss. */
const AUDIT_MS = 6 * 3_600_000;
/** Renewals take at most half of the pace of lane.ts. */
const MS_PER_RENEWAL = 200;
/** Without `--check-stale` an answer lasts seconds, and renewing a whole catalogue so often would be a flood. */
const FRESH_WITHOUT_STALE = 3;
const SHORTEST_WAIT_WITHOUT_STALE_MS = 10_000;
const SHORTEST_WAIT_MS = 1000;
const LONGEST_URGENT_WAIT_MS = 60_000;
const FIRST_RETRY_MS = 30_000;

function usualWait(rank: number, has: boolean, { checkTtl, missTtl, checkStale }: Lifetimes): number {
  const wait = ((has ? checkTtl : missTtl) + checkStale) * RENEW_AT;
  const isKeptFresh =
    checkStale > 0
      ? rank < wait / MS_PER_RENEWAL
      : rank < FRESH_WITHOUT_STALE && wait >= SHORTEST_WAIT_WITHOUT_STALE_MS;
  return isKeptFresh ? Math.min(Math.max(wait, SHORTEST_WAIT_MS), AUDIT_MS) : AUDIT_MS;
}

/** `isUrgent` is for a file that should turn up any moment: a new one, or one that the operator was told of. */
export function dueAt(sighting: Sighting, rank: number, isUrgent: boolean, lifetimes: Lifetimes): number {
  const { verdict, at, misses, isUnsettled } = sighting;
  const usual = usualWait(rank, verdict?.finding === "has" && !verdict.provisional, lifetimes);
  if (misses === 0 || !(isUrgent || isUnsettled)) return at + usual;
  const doubled = 2 ** (misses - 1);
  const retry = isUrgent
    ? Math.min(Math.max(lifetimes.missTtl, SHORTEST_WAIT_MS) * doubled, LONGEST_URGENT_WAIT_MS)
    : FIRST_RETRY_MS * doubled;
  return at + Math.min(usual, retry);
}
