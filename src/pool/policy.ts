import type { Random } from "../runtime/time.ts";
import type { Node } from "./node.ts";
import type { Pool } from "./pool.ts";

// The order in which the proxying modes try nodes, and the error feedback that shapes it.

const FIRST_REST = 500;
const LONGEST_REST = 5000;
const LEAST_SHARE = 1 / 50;

function restAfter(errors: number): number {
  return Math.min(FIRST_REST * 2 ** (errors - 1), LONGEST_REST);
}

function isResting(node: Node, now: number): boolean {
  return node.errors > 0 && now < node.restUntil;
}

/** A failing node gets one full chance after each rest, so a new rest starts as soon as it is tried. */
export function noteAttempt(node: Node, now: number): void {
  node.requests++;
  if (node.errors > 0 && now >= node.restUntil) node.restUntil = now + restAfter(node.errors);
}

export function noteOutcome(node: Node, ok: boolean, now: number): void {
  node.errors = ok ? 0 : node.errors + 1;
  if (!ok) node.restUntil = now + restAfter(node.errors);
}

function effectiveWeight(node: Node, now: number): number {
  return node.config.weight * (isResting(node, now) ? Math.max((1 + node.errors) ** -3, LEAST_SHARE) : 1);
}

function* byChance(nodes: readonly Node[], now: number, random: Random): Generator<Node> {
  for (let left = nodes; left.length > 0; ) {
    let point = random() * left.reduce((sum, node) => sum + effectiveWeight(node, now), 0);
    let chosen = left[0] as Node;
    for (chosen of left) {
      point -= effectiveWeight(chosen, now);
      if (point < 0) break;
    }
    yield chosen;
    left = left.filter((node) => node !== chosen);
  }
}

export class Policy {
  private turn = 0;

  constructor(private readonly random: Random) {}

  /** Every node that is serving, once, in the order in which to try them. */
  *order(pool: Pool, now: number): Generator<Node> {
    const { tiers } = pool.lineup;
    const { policy } = pool.options;
    if (policy === "random") {
      for (const { nodes } of tiers) yield* byChance(nodes, now, this.random);
      return;
    }
    const nodes = tiers.flatMap((tier) => tier.nodes);
    const fit = nodes.filter((node) => !isResting(node, now));
    const start = policy === "round-robin" ? this.turn++ % Math.max(fit.length, 1) : 0;
    yield* [...fit.slice(start), ...fit.slice(0, start), ...nodes.filter((node) => isResting(node, now))];
  }
}
