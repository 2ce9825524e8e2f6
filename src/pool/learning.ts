import type { ServiceOptions } from "../config/options/index.ts";
import { headerValue } from "../http/headers.ts";
import type { Evidence, Facts } from "./facts.ts";
import type { ProbeAnswer } from "./probe.ts";

// What an answer to a ping or a file check shows of a mirror.

type Lifetimes = Pick<ServiceOptions, "refresh" | "checkTtl" | "checkStale">;

/** A ping is often for a folder or a status page, which may behave unlike the files. */
const STRENGTH = { ping: 0, check: 1 };
const FACT_LIFETIME_IN_PINGS = 20;
const LIMITING_LIFETIME_IN_PINGS = 2;

/** A fact outlasts the answer that showed it, or clients would be sent on that answer without it. */
export function evidenceFrom(
  kind: keyof typeof STRENGTH,
  url: string,
  { refresh, checkTtl, checkStale }: Lifetimes,
  now: number,
): Evidence {
  const lifetime = Math.max(refresh * FACT_LIFETIME_IN_PINGS, kind === "check" ? checkTtl + checkStale : 0);
  return { strength: STRENGTH[kind], url, until: now + lifetime };
}

/** For how long after its last refusal a mirror counts as limiting us. */
export function limitingLifetime({ refresh }: Lifetimes): number {
  return refresh * LIMITING_LIFETIME_IN_PINGS;
}

/** Undefined where the answer does not tell. Pages and compressed answers lack ranges on servers whose files have them. */
export function honoursRanges({ response: { status, headers }, askedRange }: ProbeAnswer): boolean | undefined {
  if (status === 206) return true;
  if (status !== 200 || headerValue(headers, "content-encoding") !== undefined) return undefined;
  if (/^text\/html\b/i.test(headerValue(headers, "content-type") ?? "")) return undefined;
  // The first byte of a file of up to one byte is all of it.
  if (askedRange) return /^[01]$/.test(headerValue(headers, "content-length") ?? "") ? undefined : false;
  const offer = headerValue(headers, "accept-ranges");
  return offer === undefined ? undefined : /\bbytes\b/i.test(offer);
}

export function learnFrom(facts: Facts, answer: ProbeAnswer, evidence: Evidence): void {
  const ranges = honoursRanges(answer);
  if (ranges !== undefined) facts.learn("honoursRanges", ranges, evidence);
  // One file that steps down breaks its clients, however many others do not.
  if (answer.steppedDown) facts.learn("stepsDown", true, { ...evidence, strength: evidence.strength * 2 });
  else if (answer.response.status < 300) facts.learn("stepsDown", false, evidence);
}
