import { type Draw, Group } from "./group.ts";
import type { Node } from "./node.ts";

/** Who is asking. Each fact may be costly to find out, so it is read only when it matters. */
export interface Client {
  readonly secure: boolean;
  readonly address: string;
}

const PAST_EVERY_POSITIVE = 2 ** 31;

/** Priority runs 1, 2, 3 …, then 0, then -1, -2, -3 …. A lower rank is better. */
export function rank({ config: { priority } }: Node): number {
  return priority > 0 ? priority : PAST_EVERY_POSITIVE - priority;
}

function tiersOf(nodes: readonly Node[], byPriority: boolean): Group[] {
  const tiers = Map.groupBy(nodes, (node) => (byPriority ? rank(node) : 0));
  return [...tiers].sort(([a], [b]) => a - b).map(([, members]) => new Group(members));
}

/** The nodes that can serve, arranged once so that choosing one is cheap. It is rebuilt when the pool changes. */
export class PriorityTiers {
  /** One group per priority, best first. */
  readonly tiers: readonly Group[];
  /** The nodes of all tiers, in that order. */
  readonly ranked: readonly Node[];
  /** Whether any node says where it is, so that the client's address matters. */
  readonly hasPlaces: boolean;
  /** The same with every HTTPS node ahead of every other; undefined when all have one scheme. */
  private readonly secureFirst: readonly Group[] | undefined;

  constructor(nodes: readonly Node[], byPriority: boolean) {
    this.tiers = tiersOf(nodes, byPriority);
    this.ranked = this.tiers.flatMap((tier) => tier.nodes);
    this.hasPlaces = nodes.some(({ config }) => config.networks ?? config.country ?? config.continent);
    const { secure, plain } = Object.groupBy(nodes, (node) => (node.origin.secure ? "secure" : "plain"));
    this.secureFirst = secure && plain && [...tiersOf(secure, byPriority), ...tiersOf(plain, byPriority)];
  }

  /** Best first. Browsers and apt refuse a redirect from HTTPS to HTTP, so that outranks every other preference. */
  groupsFor(client: Client): readonly Group[] {
    return this.secureFirst && client.secure ? this.secureFirst : this.tiers;
  }
}

/** Every node of `groups` once, in order of preference, starting with `first` if one is already drawn. */
export function* candidates(groups: readonly Group[], draw: Draw, first?: Node): Generator<Node> {
  const taken = new Set<Node>();
  if (first) {
    taken.add(first);
    yield first;
  }
  for (const group of groups) yield* group.rest(draw, taken);
}
