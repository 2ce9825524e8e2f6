import { type Draw, Group } from "../../pool/group.ts";
import type { Node } from "../../pool/node.ts";
import type { Pool } from "../../pool/pool.ts";
import type { ClientTraits } from "../client.ts";
import type { Filter, Ranker } from "./rule.ts";

/** The rules that have a bearing on a pool as it stands, in their order. */
export interface ActiveRules {
  filters: readonly Filter[];
  rankers: readonly Ranker[];
  isPersonal: boolean;
}

/** One request, as the rules see it. */
export interface Subject {
  pool: Pool;
  client: ClientTraits;
  target: string;
}

/** Whether its first ping is back, and its first trace where the service has one. */
function isKnown({ health, freshness }: Node, { options }: Pool): boolean {
  return health.state !== "unknown" && (options.trace === undefined || freshness !== undefined);
}

/** The nodes that pass every filter. `onReject` hears why each other one does not. */
function filtered(
  filters: readonly Filter[],
  { pool, client, target }: Subject,
  onReject?: (node: Node, reason: string) => void,
): Node[] {
  let nodes = [...pool.nodes];
  for (const { whyNot, ratherThanNone } of filters) {
    const reasons = new Map(nodes.map((node) => [node, whyNot(node, client, target)]));
    const leavesNone = nodes.every((node) => reasons.get(node) !== undefined);
    for (const spared of leavesNone ? (ratherThanNone?.(nodes) ?? []) : []) reasons.delete(spared);
    for (const [node, reason] of reasons) if (reason !== undefined) onReject?.(node, reason);
    nodes = nodes.filter((node) => reasons.get(node) === undefined);
  }
  return nodes;
}

/** Groups of equals, the best first. `onRank` hears each node's rank by each ranker in turn. */
function ranked(
  rankers: readonly Ranker[],
  nodes: Node[],
  { client, target }: Subject,
  onRank: (node: Node, ranker: Ranker, rank: number) => void,
): Node[][] {
  let groups = nodes.length > 0 ? [nodes] : [];
  for (const ranker of rankers) {
    groups = groups.flatMap((equals) => {
      const byRank = Map.groupBy(equals, (node) => ranker.rank(node, client, target, equals));
      for (const [rank, members] of byRank) for (const node of members) onRank(node, ranker, rank);
      return [...byRank].sort(([a], [b]) => a - b).map(([, members]) => members);
    });
  }
  return groups;
}

/** Why each node is left out, or comes after another. They are worked out afresh, since a reason may name the time. */
export function reasonsFor({ filters, rankers }: ActiveRules, subject: Subject) {
  const { pool, client } = subject;
  const rejections = new Map<Node, string>();
  const ranks = new Map<Node, number[]>();
  const admitted = filtered(filters, subject, (node, reason) => rejections.set(node, reason));
  const known = admitted.filter((node) => isKnown(node, pool));
  ranked(rankers, known, subject, (node, _, rank) => ranks.set(node, [...(ranks.get(node) ?? []), rank]));
  return {
    whyNot(node: Node): string | undefined {
      if (rejections.has(node) || isKnown(node, pool)) return rejections.get(node);
      return node.health.state === "unknown" ? node.health.reason : "its trace has not been read yet";
    },
    /** Undefined when the two are equals. */
    whyBehind(node: Node, best: Node): string | undefined {
      const decisive = rankers.find((_, index) => ranks.get(node)?.[index] !== ranks.get(best)?.[index]);
      return decisive?.whyBehind(node, best, client);
    },
    whyChosen: (node: Node): string[] => rankers.flatMap(({ whyChosen }) => whyChosen?.(node, client) ?? []),
  };
}

/** The nodes that may serve a kind of request, in order of preference. It knows nothing of which has the file. */
export class Selection {
  /** The nodes that are up: groups of equals, the best first. */
  readonly groups: readonly Group[];
  /** Nodes that may be among them once their first ping or trace is back. */
  readonly awaited: readonly Node[];
  /** Nodes that the client may be unable to use, such as HTTP mirrors for a client that came by HTTPS. */
  readonly lastResorts = new Set<Node>();

  constructor(
    readonly rules: ActiveRules,
    subject: Subject,
  ) {
    const { known = [], awaited = [] } = Object.groupBy(filtered(rules.filters, subject), (node) =>
      isKnown(node, subject.pool) ? "known" : "awaited",
    );
    const mark = (node: Node, { marksLastResorts }: Ranker, rank: number): void => {
      if (marksLastResorts && rank > 0) this.lastResorts.add(node);
    };
    this.groups = ranked(rules.rankers, known, subject, mark).map((group) => new Group(group));
    ranked(rules.rankers, awaited, subject, mark);
    this.awaited = awaited;
  }

  /** Every node that is up, once, in order of preference, leaving out one that is already `drawn`. */
  *candidates(draw: Draw, drawn?: Node): Generator<Node> {
    const taken = new Set<Node>(drawn && [drawn]);
    for (const group of this.groups) yield* group.rest(draw, taken);
  }

  /** How the requests are shared out, from 0 to 1, if only the nodes that are `able` can serve. */
  shares(draw: Draw, able: (node: Node) => boolean = () => true): Map<Node, number> {
    const nodes = this.groups.find((group) => group.nodes.some(able))?.nodes.filter(able) ?? [];
    if (nodes.length > 0 && typeof draw === "number") return new Map([[new Group(nodes).pick(draw), 1]]);
    const total = nodes.reduce((sum, { config }) => sum + config.weight, 0);
    return new Map(nodes.map((node) => [node, node.config.weight / total]));
  }
}
