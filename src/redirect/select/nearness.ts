import { NetworkMap } from "../../http/address.ts";
import { Group } from "../../pool/group.ts";
import type { Node } from "../../pool/node.ts";
import type { Client } from "../../pool/priority-tiers.ts";

export interface Place {
  readonly country: string | undefined;
  readonly continent: string | undefined;
}

export interface Geography {
  locate(address: string): Place;
  continentOf(country: string): string | undefined;
}

export interface Visitor extends Client {
  readonly place: Place | undefined;
}

/** The nodes of a tier that have something in common with a client. */
export class NearGroup extends Group {
  constructor(
    nodes: readonly Node[],
    readonly shares: "network" | "country" | "continent",
  ) {
    super([...new Set(nodes)]);
  }
}

function groupsBy(
  tier: Group,
  shares: NearGroup["shares"],
  codesOf: (node: Node) => (string | undefined)[] | undefined,
): Map<string | undefined, NearGroup> {
  const pairs = tier.nodes.flatMap((node) => (codesOf(node) ?? []).filter(Boolean).map((code) => ({ code, node })));
  const groupOf = (members: typeof pairs): NearGroup =>
    new NearGroup(
      members.map(({ node }) => node),
      shares,
    );
  return new Map([...Map.groupBy(pairs, ({ code }) => code)].map(([code, members]) => [code, groupOf(members)]));
}

/** One tier's nodes, filed by where they are. */
class Directory {
  private readonly networks = new NetworkMap<Node>();
  private readonly networkGroups = new WeakMap<readonly Node[], NearGroup>();
  private readonly countries: Map<string | undefined, NearGroup>;
  private readonly continents: Map<string | undefined, NearGroup>;

  constructor(tier: Group, geography: Geography | undefined) {
    for (const node of tier.nodes) for (const cidr of node.config.networks ?? []) this.networks.add(cidr, node);
    this.countries = groupsBy(tier, "country", ({ config }) => config.country);
    this.continents = groupsBy(
      tier,
      "continent",
      ({ config }) => config.continent ?? config.country?.map((country) => geography?.continentOf(country)),
    );
  }

  addNearGroups(visitor: Visitor, groups: Group[]): void {
    const neighbours = this.networks.get(visitor.address);
    if (neighbours) {
      const group = this.networkGroups.get(neighbours) ?? new NearGroup(neighbours, "network");
      this.networkGroups.set(neighbours, group);
      groups.push(group);
    }
    if (this.countries.size + this.continents.size === 0) return;
    const country = this.countries.get(visitor.place?.country);
    const continent = this.continents.get(visitor.place?.continent);
    if (country) groups.push(country);
    if (continent) groups.push(continent);
  }
}

/** Within each tier, prefers the client's network, then its country, then its continent. */
export class Nearness {
  /** Tiers are made anew whenever a pool changes, so nothing here can go stale. */
  private readonly directories = new WeakMap<Group, Directory>();

  constructor(readonly geography?: Geography) {}

  arrange(tiers: readonly Group[], visitor: Visitor): Group[] {
    const groups: Group[] = [];
    for (const tier of tiers) {
      let directory = this.directories.get(tier);
      if (!directory) {
        directory = new Directory(tier, this.geography);
        this.directories.set(tier, directory);
      }
      directory.addNearGroups(visitor, groups);
      groups.push(tier);
    }
    return groups;
  }
}
