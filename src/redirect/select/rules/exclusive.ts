import type { Pool } from "../../../pool/pool.ts";
import type { Filter } from "../rule.ts";
import { Territories } from "../territories.ts";

/** A campus mirror, for one, admits only its own network. */
export function exclusive(pool: Pool): Filter | undefined {
  const nodes = pool.nodes.filter(({ config }) => config.exclusive);
  if (nodes.length === 0) return undefined;
  const territories = new Territories(nodes, ({ config }) => config);
  return {
    isPersonal: true,
    keyOf: (client) => territories.keyOf(client),
    whyNot: (node, client) =>
      node.config.exclusive && !territories.match(node, client)
        ? "it serves only its own network or region"
        : undefined,
  };
}
