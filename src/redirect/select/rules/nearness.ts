import { continentOf } from "../../../config/continents.ts";
import { isPlaced } from "../../../config/node.ts";
import { NetworkMap } from "../../../http/address.ts";
import type { Node } from "../../../pool/node.ts";
import type { Pool } from "../../../pool/pool.ts";
import type { ClientTraits } from "../../client.ts";
import type { Ranker } from "../rule.ts";

/** What a node may have in common with a client, the nearest first. */
const CIRCLES = ["network", "country", "continent"];

/** Prefers the client's network, then its country, then its continent. */
export function nearness(pool: Pool): Ranker | undefined {
  const nodes = pool.nodes.filter(({ serving, config }) => serving && (config.networks || isPlaced(config)));
  if (nodes.length === 0) return undefined;
  const usesPlaces = nodes.some(({ config }) => isPlaced(config));
  const networks = new NetworkMap<number>();
  for (const { config, index } of nodes) for (const cidr of config.networks ?? []) networks.add(cidr, index);

  const rank = ({ config, index }: Node, { address, place }: ClientTraits): number => {
    if (networks.get(address)?.includes(index)) return 0;
    if (place?.country && config.country?.includes(place.country)) return 1;
    const continents = config.continent ?? config.country?.map(continentOf);
    return place?.continent && continents?.includes(place.continent) ? 2 : CIRCLES.length;
  };

  return {
    isPersonal: true,
    keyOf(client) {
      const place = usesPlaces ? client.place : undefined;
      const neighbours = networks.get(client.address);
      return neighbours ? `${neighbours} ${place?.country} ${place?.continent}` : place;
    },
    rank,
    whyBehind: (_, best, client) => `another is in the client's ${CIRCLES[rank(best, client)]}`,
    whyChosen(node, client) {
      const circle = CIRCLES[rank(node, client)];
      return circle && `in the client's ${circle}`;
    },
  };
}
