import { Group } from "./group.ts";
import type { Node } from "./node.ts";

const PAST_EVERY_POSITIVE = 2 ** 31;

/** Priority runs 1, 2, 3 …, then 0, then -1, -2, -3 …. A lower rank is better. */
export function rank({ config: { priority } }: Node): number {
  return priority > 0 ? priority : PAST_EVERY_POSITIVE - priority;
}

/** The nodes that can serve, by priority. It is rebuilt when the pool changes. */
export class PriorityTiers {
  /** One group per priority, best first. */
  readonly tiers: readonly Group[];
  /** The nodes of all tiers, in that order. */
  readonly ranked: readonly Node[];

  constructor(nodes: readonly Node[], byPriority: boolean) {
    const tiers = Map.groupBy(nodes, (node) => (byPriority ? rank(node) : 0));
    this.tiers = [...tiers].sort(([a], [b]) => a - b).map(([, members]) => new Group(members));
    this.ranked = this.tiers.flatMap((tier) => tier.nodes);
  }
}
