import { type Draw, Group } from "../../pool/group.ts";
import type { Node } from "../../pool/node.ts";
import type { ClientTraits } from "../client.ts";
import type { Filter, Ranker } from "./rule.ts";

/** The rules that have a bearing on a pool as it stands, in their order. */
export interface ActiveRules {
  filters: readonly Filter[];
  rankers: readonly Ranker[];
  isPersonal: boolean;
}

function splitBy(nodes: Node[], rank: (node: Node) => number): Node[][] {
  return [...Map.groupBy(nodes, rank)].sort(([a], [b]) => a - b).map(([, equals]) => equals);
}

/** The nodes that may serve a kind of request, in order of preference. It knows nothing of which has the file. */
export class Selection {
  /** The nodes that are up: groups of equals, the best first. */
  readonly groups: readonly Group[];
  /** Nodes that would be among them if their first ping were back. */
  readonly unpinged: readonly Node[];
  /** Nodes that the client may be unable to use, such as HTTP mirrors for a client that came by HTTPS. */
  readonly lastResorts: ReadonlySet<Node>;

  constructor(
    readonly rules: ActiveRules,
    nodes: readonly Node[],
    client: ClientTraits,
    target: string,
  ) {
    const admitted = nodes.filter((node) => this.whyNot(node, client, target) === undefined);
    const up = admitted.filter(({ health }) => health.state === "up");
    let groups = up.length > 0 ? [up] : [];
    for (const { rank } of rules.rankers) {
      groups = groups.flatMap((group) => splitBy(group, (node) => rank(node, client, target)));
    }
    const marking = rules.rankers.filter(({ marksLastResorts }) => marksLastResorts);
    this.groups = groups.map((group) => new Group(group));
    this.unpinged = admitted.filter(({ health }) => health.state !== "up");
    this.lastResorts = new Set(admitted.filter((node) => marking.some(({ rank }) => rank(node, client, target) > 0)));
  }

  /** Every node that is up, once, in order of preference, starting with `first` if one is already drawn. */
  *candidates(draw: Draw, first?: Node): Generator<Node> {
    const taken = new Set<Node>();
    if (first) {
      taken.add(first);
      yield first;
    }
    for (const group of this.groups) yield* group.rest(draw, taken);
  }

  /** How the requests are shared out, from 0 to 1, if only the nodes that are `able` can serve. */
  shares(draw: Draw, able: (node: Node) => boolean = () => true): Map<Node, number> {
    const nodes = this.groups.find((group) => group.nodes.some(able))?.nodes.filter(able) ?? [];
    if (nodes.length > 0 && typeof draw === "number") return new Map([[new Group(nodes).pick(draw), 1]]);
    const total = nodes.reduce((sum, { config }) => sum + config.weight, 0);
    return new Map(nodes.map((node) => [node, node.config.weight / total]));
  }

  whyNot(node: Node, client: ClientTraits, target: string): string | undefined {
    for (const { whyNot } of this.rules.filters) {
      const reason = whyNot(node, client, target);
      if (reason !== undefined) return reason;
    }
    return undefined;
  }

  /** Undefined when the two are equals. */
  whyBehind(node: Node, best: Node, client: ClientTraits, target: string): string | undefined {
    const decisive = this.rules.rankers.find(({ rank }) => rank(node, client, target) !== rank(best, client, target));
    return decisive?.whyBehind(node, best, client);
  }

  whyChosen(node: Node, client: ClientTraits): string[] {
    return this.rules.rankers.flatMap(({ whyChosen }) => whyChosen?.(node, client) ?? []);
  }
}
