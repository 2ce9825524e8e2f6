import type { Random } from "../base/time.ts";
import { pairFraction } from "./hash.ts";
import type { Node } from "./node.ts";

/** What decides among equals: chance, or the hash of a sticky client. */
export type Draw = Random | number;

/** The lowest score wins, and a node wins in proportion to its weight. With a hash, this is rendezvous hashing. */
function score(node: Node, draw: Draw): number {
  const fraction = typeof draw === "number" ? pairFraction(draw, node.hash) : 1 - draw();
  return -Math.log(fraction) / node.config.weight;
}

const CHEAP_DRAWS = 4;

/** Nodes that are equally preferred, and so are chosen by weight. Never empty. */
export class Group {
  private readonly runningWeights: Float64Array;
  private readonly totalWeight: number;

  constructor(readonly nodes: readonly Node[]) {
    let total = 0;
    this.runningWeights = Float64Array.from(nodes, (node) => {
      total += node.config.weight;
      return total;
    });
    this.totalWeight = total;
  }

  pick(draw: Draw): Node {
    return typeof draw === "number" ? this.bestFor(draw) : this.nodeAt(draw() * this.totalWeight);
  }

  /** Yields the nodes that are not in `taken`, in weighted order, adding each to it. */
  *rest(draw: Draw, taken: Set<Node>): Generator<Node> {
    // Most callers want one or two more, which in a large group is far cheaper than ordering them all.
    for (let count = 0; count < CHEAP_DRAWS && typeof draw !== "number"; count++) {
      const node = this.pick(draw);
      if (!taken.has(node) && taken.add(node)) yield node;
    }
    const scored = this.nodes.filter((node) => !taken.has(node)).map((node) => ({ node, score: score(node, draw) }));
    for (const { node } of scored.sort((a, b) => a.score - b.score)) {
      taken.add(node);
      yield node;
    }
  }

  private nodeAt(point: number): Node {
    let low = 0;
    let high = this.nodes.length - 1;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.runningWeights[middle] as number) > point) high = middle;
      else low = middle + 1;
    }
    return this.nodes[low] as Node;
  }

  private bestFor(hash: number): Node {
    let best = this.nodes[0] as Node;
    let lowest = Number.POSITIVE_INFINITY;
    for (const node of this.nodes) {
      // A cheap lower bound of the score (1 - x ≤ -log x) rules most nodes out without a logarithm.
      if ((1 - pairFraction(hash, node.hash)) / node.config.weight >= lowest) continue;
      const candidate = score(node, hash);
      if (candidate >= lowest) continue;
      best = node;
      lowest = candidate;
    }
    return best;
  }
}
