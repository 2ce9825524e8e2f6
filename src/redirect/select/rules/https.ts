import type { Pool } from "../../../pool/pool.ts";
import type { Ranker } from "../rule.ts";

/** Browsers and apt refuse a redirect from HTTPS to HTTP. */
export function https({ nodes }: Pool): Ranker | undefined {
  if (new Set(nodes.map(({ origin }) => origin.secure)).size < 2) return undefined;
  return {
    isEssential: true,
    keyOf: (client) => client.secure,
    rank: (node, client) => Number(client.secure && !node.origin.secure),
    whyBehind: () => "it is HTTP, and the client came by HTTPS",
  };
}
