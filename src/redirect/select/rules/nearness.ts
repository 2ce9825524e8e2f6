import { continentOf } from "../../../config/continents.ts";
import { isPlaced } from "../../../config/node.ts";
import type { Pool } from "../../../pool/pool.ts";
import type { Ranker } from "../rule.ts";
import { Territories } from "../territories.ts";

const RANKS = { network: 0, country: 1, continent: 2, elsewhere: 3 };

/** Prefers the client's network, then its country, then its continent. */
export function nearness(pool: Pool): Ranker | undefined {
  const nodes = pool.nodes.filter(({ serving, config }) => serving && (config.networks || isPlaced(config)));
  if (nodes.length === 0) return undefined;
  const territories = new Territories(nodes, ({ config: { networks, country, continent } }) => ({
    networks,
    country,
    continent: continent ?? country?.map(continentOf),
  }));
  return {
    isPersonal: true,
    keyOf: (client) => territories.keyOf(client),
    rank: (node, client) => RANKS[territories.match(node, client) ?? "elsewhere"],
    whyBehind: (_, best, client) => `another is in the client's ${territories.match(best, client)}`,
    whyChosen(node, client) {
      const match = territories.match(node, client);
      return match && `in the client's ${match}`;
    },
  };
}
