import { canonicalAddress } from "../http/address.ts";
import type { IpVersion, Upstream } from "../http/upstream.ts";
import { type Facts, ipVersionOf } from "./facts.ts";
import { evidenceFrom, learnFrom, limitingLifetime } from "./learning.ts";
import { type PingPlan, type PingResult, ping } from "./ping.ts";
import type { Source } from "./source.ts";

/** A mirror that answered a file check this recently is alive, whatever its rate limit tells a ping. */
const STILL_ALIVE_MS = 15_000;
const SHORTEST_GRACE_MS = 60_000;
const GRACE_IN_PINGS = 3;

/** A limit on our address lets some requests through. A host that lets none through is over a quota, and refuses clients too. */
export function refusesEveryone({ refusedSince, checkedAt }: Facts, refresh: number, now: number): boolean {
  return now - Math.max(refusedSince ?? now, checkedAt) > Math.max(SHORTEST_GRACE_MS, refresh * GRACE_IN_PINGS);
}

async function pingOn(upstream: Upstream, { facts, server }: Source, plan: PingPlan, family: IpVersion): Promise<void> {
  const { ok, inconclusive, answer } = await ping(upstream, { ...plan, family });
  // A second ping right after the first may run into a rate limit, which is an answer all the same.
  const answers = ok || answer?.response.status === 429 || answer?.response.status === 503;
  const evidence = evidenceFrom("ping", server, plan.options, performance.now());
  if (!inconclusive) facts.learn(`ipv${family}`, answers, evidence);
}

/** Pings a mirror, and notes what that shows of it besides its health. */
export async function pingMirror(upstream: Upstream, source: Source, plan: PingPlan): Promise<PingResult> {
  const { facts, server } = source;
  const started = performance.now();
  const result = await ping(upstream, plan);
  const { answer } = result;
  if (!answer) return result;
  const now = performance.now();
  const { status, address } = answer.response;
  if (status === 503 && facts.known.limiting && now - facts.checkedAt < STILL_ALIVE_MS) {
    return { ...result, inconclusive: true };
  }
  facts.refusedSince = status === 429 ? (facts.refusedSince ?? now) : undefined;
  const isLimited = status === 429 && !refusesEveryone(facts, plan.options.refresh, now);
  if (!result.ok && !isLimited) return result;

  const evidence = evidenceFrom("ping", server, plan.options, now);
  facts.pingedAt = now;
  facts.times.add("ping", now - started, evidence.until);
  learnFrom(facts, answer, evidence);
  if (status === 429)
    facts.learn("limiting", result.reason, { ...evidence, until: now + limitingLifetime(plan.options) });
  // After a redirect, the address is another host's.
  const shown = answer.hops === 0 ? ipVersionOf(canonicalAddress(address)) : undefined;
  if (shown) facts.learn(`ipv${shown}`, true, evidence);
  for (const family of plan.options.matchIpVersion && source.role === "node" ? ([4, 6] as const) : []) {
    if (family !== shown) void pingOn(upstream, source, plan, family);
  }
  // A mirror that limits our address is still there for the clients, unless it was found to be broken.
  return isLimited ? { ...result, ok: true, inconclusive: source.health.state === "down" } : result;
}
