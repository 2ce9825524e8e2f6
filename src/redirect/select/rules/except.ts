import { isCountry } from "../../../config/node.ts";
import type { Pool } from "../../../pool/pool.ts";
import type { Filter } from "../rule.ts";
import { Territories } from "../territories.ts";

/** The countries and networks that a mirror never serves. */
export function except(pool: Pool): Filter | undefined {
  const nodes = pool.nodes.filter(({ config }) => config.except?.length);
  if (nodes.length === 0) return undefined;
  const territories = new Territories(nodes, ({ config }) =>
    Object.groupBy(config.except ?? [], (entry) => (isCountry(entry) ? "country" : "networks")),
  );
  return {
    isPersonal: true,
    keyOf: (client) => territories.keyOf(client),
    whyNot(node, client) {
      const match = territories.match(node, client);
      return match && `it does not serve the client's ${match}`;
    },
  };
}
