import { NetworkMap } from "../../http/address.ts";
import type { Node } from "../../pool/node.ts";
import type { ClientTraits } from "../client.ts";

export interface Territory {
  networks?: string[] | undefined;
  country?: string[] | undefined;
  continent?: (string | undefined)[] | undefined;
}

export type Match = "network" | "country" | "continent";

/** A territory for each of some nodes, filed so that a client is found among them quickly. */
export class Territories {
  private readonly byNode = new Map<Node, Territory>();
  private readonly networks = new NetworkMap<number>();
  private readonly usesPlaces: boolean;

  constructor(nodes: readonly Node[], territoryOf: (node: Node) => Territory) {
    for (const node of nodes) {
      const territory = territoryOf(node);
      this.byNode.set(node, territory);
      for (const cidr of territory.networks ?? []) this.networks.add(cidr, node.index);
    }
    this.usesPlaces = this.byNode.values().some(({ country, continent }) => country ?? continent);
  }

  /** The same for all clients that are in the same territories. */
  keyOf(client: ClientTraits): unknown {
    const place = this.usesPlaces ? client.place : undefined;
    const indexes = this.networks.get(client.address);
    return indexes ? `${indexes} ${place?.country} ${place?.continent}` : place;
  }

  /** The narrowest way in which the client is in that node's territory. */
  match(node: Node, { address, place }: ClientTraits): Match | undefined {
    const territory = this.byNode.get(node);
    if (territory?.networks && this.networks.get(address)?.includes(node.index)) return "network";
    if (place?.country && territory?.country?.includes(place.country)) return "country";
    return place?.continent && territory?.continent?.includes(place.continent) ? "continent" : undefined;
  }
}
