import type { Node } from "../../pool/node.ts";
import type { Filter } from "../../pool/policy.ts";
import type { Pool } from "../../pool/pool.ts";
import type { Position } from "../../queue/position.ts";
import { type Deps, pickLive } from "../deps.ts";

/** The last write that any node has taken. A consumer that has taken none yet is no evidence of one. */
export function furthestTaken(positions: ReadonlyMap<string, Position>): number {
  let furthest = 0;
  for (const { start, seq } of positions.values()) if (seq > start) furthest = Math.max(furthest, seq);
  return furthest;
}

/** Lower is better: a node that has diverged comes after any that merely lags. */
export function readRank(behind: number, position: Position | undefined): number {
  return position?.divergence ? behind + 2 ** 40 : behind;
}

/** One of the nodes with the lowest rank; as a rule, those that have every answered write. */
export function pickFreshest(
  deps: Deps,
  pool: Pool,
  untried: Filter,
  rankOf: (node: Node) => number,
): Node | undefined {
  for (const rank of new Set(pool.nodes.map(rankOf).sort((a, b) => a - b))) {
    const node = pickLive(deps, pool, (candidate) => rankOf(candidate) === rank && untried(candidate));
    if (node) return node;
  }
  return undefined;
}

/** The same node every time, for as long as it serves, so that an UNLOCK finds its LOCK. */
export function pickLockHolder(
  pool: Pool,
  untried: Filter,
  positions: ReadonlyMap<string, Position>,
): Node | undefined {
  const nodes = pool.serving.ranked.filter(untried);
  return nodes.find(({ server }) => !positions.get(server)?.divergence) ?? nodes[0];
}
