import type { Node } from "../../pool/node.ts";
import type { Filter } from "../../pool/policy.ts";
import type { Pool } from "../../pool/pool.ts";
import type { Position } from "../../queue/log.ts";
import { type Deps, pickLive } from "../deps.ts";

/** The last write that any node has taken. A consumer that has taken none yet is no evidence of one. */
export function furthestTaken(positions: ReadonlyMap<string, Position>): number {
  let furthest = 0;
  for (const { start, seq } of positions.values()) if (seq > start) furthest = Math.max(furthest, seq);
  return furthest;
}

/** One of the nodes that are least behind; as a rule, those that have every answered write. */
export function pickFreshest(
  deps: Deps,
  pool: Pool,
  untried: Filter,
  behind: (node: Node) => number,
): Node | undefined {
  for (const lag of new Set(pool.nodes.map(behind).sort((a, b) => a - b))) {
    const node = pickLive(deps, pool, (candidate) => behind(candidate) === lag && untried(candidate));
    if (node) return node;
  }
  return undefined;
}
