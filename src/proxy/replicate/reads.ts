import type { Node } from "../../pool/node.ts";
import type { Position } from "../../queue/log.ts";

/** The last write that any node has taken. A consumer that has taken none yet is no evidence of one. */
export function furthestTaken(positions: ReadonlyMap<string, Position>): number {
  let furthest = 0;
  for (const { start, seq } of positions.values()) if (seq > start) furthest = Math.max(furthest, seq);
  return furthest;
}

/** The nodes that have every answered write, in the order given; then the rest, the least behind first. */
export function* freshestFirst(nodes: Iterable<Node>, behind: (node: Node) => number): Generator<Node> {
  const lagging: Node[] = [];
  for (const node of nodes) {
    if (behind(node) === 0) yield node;
    else lagging.push(node);
  }
  yield* lagging.sort((a, b) => behind(a) - behind(b));
}
