import type { Random } from "../base/time.ts";
import type { Node } from "./node.ts";
import type { Pool } from "./pool.ts";

// The order in which the proxying modes try nodes, and the error feedback that shapes it.

const FIRST_BACKOFF_MS = 500;
const LONGEST_BACKOFF_MS = 5000;
const LEAST_SHARE = 1 / 50;
/** Moving sticky clients ends their sessions, which a single 500 to somebody else must not do. */
const ERRORS_TO_UNSTICK = 3;

function backoffAfter(errors: number): number {
  return Math.min(FIRST_BACKOFF_MS * 2 ** (errors - 1), LONGEST_BACKOFF_MS);
}

function isBackingOff(node: Node, now: number): boolean {
  return node.errors > 0 && now < node.restUntil;
}

/** Counts an attempt. One on a failing node restarts its back-off at once, so that only a single request tests it. */
export function noteAttempt(node: Node, now: number): void {
  node.requests++;
  node.triedAt = now;
  if (node.errors > 0 && now >= node.restUntil) node.restUntil = now + backoffAfter(node.errors);
}

export function noteOutcome(node: Node, ok: boolean, now: number): void {
  node.errors = ok ? 0 : node.errors + 1;
  if (!ok) node.restUntil = now + backoffAfter(node.errors);
}

function effectiveWeight(node: Node, now: number): number {
  return node.config.weight * (isBackingOff(node, now) ? Math.max((1 + node.errors) ** -3, LEAST_SHARE) : 1);
}

export type Filter = (node: Node) => boolean;

function weightedRandom(nodes: readonly Node[], allowed: Filter, now: number, random: Random): Node | undefined {
  let chosen: Node | undefined;
  let total = 0;
  for (const node of nodes) {
    if (!allowed(node)) continue;
    const weight = effectiveWeight(node, now);
    total += weight;
    // Weighted reservoir sampling: one pass, and each node ends up chosen in proportion to its weight.
    if (random() * total < weight) chosen = node;
  }
  return chosen;
}

/** By rendezvous hashing, so that a client keeps its node whatever happens to the others, and on every instance. */
function byClient(pool: Pool, allowed: Filter, now: number, client: number): Node | undefined {
  let failing: Node | undefined;
  for (const tier of pool.serving.tiers) {
    for (const node of tier.rest(client, new Set())) {
      if (!allowed(node)) continue;
      if (node.errors < ERRORS_TO_UNSTICK || !isBackingOff(node, now)) return node;
      failing ??= node;
    }
  }
  return failing;
}

export class Policy {
  private turn = 0;

  constructor(
    private readonly random: Random,
    private readonly client?: number,
  ) {}

  /** A policy that always picks the same node for the client with this hash. */
  stickyFor(client: number): Policy {
    return new Policy(this.random, client);
  }

  /** The serving node to try next, of those that are `allowed`. */
  pick(pool: Pool, now: number, allowed: Filter): Node | undefined {
    if (this.client !== undefined) return byClient(pool, allowed, now, this.client);
    const { tiers, ranked } = pool.serving;
    const { policy } = pool.options;
    if (policy === "random") {
      for (const { nodes } of tiers) {
        const node = weightedRandom(nodes, allowed, now, this.random);
        if (node) return node;
      }
      return undefined;
    }
    const start = policy === "round-robin" ? this.turn : 0;
    for (let step = 0; step < ranked.length; step++) {
      const index = (start + step) % ranked.length;
      const node = ranked[index] as Node;
      if (!allowed(node) || isBackingOff(node, now)) continue;
      this.turn = index + 1;
      return node;
    }
    return ranked.find(allowed);
  }
}
