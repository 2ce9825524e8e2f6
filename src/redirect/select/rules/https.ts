import type { Node } from "../../../pool/node.ts";
import type { Pool } from "../../../pool/pool.ts";
import type { ClientTraits } from "../../client.ts";
import type { Ranker } from "../rule.ts";

function endsOnHttp({ origin, facts }: Node): boolean {
  return !origin.secure || facts.known.stepsDown === true;
}

/** Browsers and apt refuse a redirect from HTTPS to HTTP: Waypost's, or the mirror's own. */
export function https({ nodes }: Pool): Ranker | undefined {
  const stepsDown = nodes.some(({ facts }) => facts.known.stepsDown);
  if (!stepsDown && new Set(nodes.map(endsOnHttp)).size < 2) return undefined;
  // apt refuses a mirror's own step down even if it came to Waypost by HTTP.
  const mindsStepDown = (client: ClientTraits): boolean => stepsDown && client.isApt;
  return {
    marksLastResorts: true,
    keyOf: (client) => client.secure || (mindsStepDown(client) && "apt"),
    rank: (node, client) =>
      Number(endsOnHttp(node) && (client.secure || (node.origin.secure && mindsStepDown(client)))),
    whyBehind: ({ origin }) => (origin.secure ? "it steps down to HTTP" : "it is HTTP, and the client came by HTTPS"),
  };
}
