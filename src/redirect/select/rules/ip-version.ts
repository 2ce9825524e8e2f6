import { ipVersionOf } from "../../../pool/facts.ts";
import type { Pool } from "../../../pool/pool.ts";
import type { Ranker } from "../rule.ts";

/** With `--match-ip-version`. A version that has not been tried counts in the mirror's favour. */
export function ipVersion({ options }: Pool): Ranker | undefined {
  if (!options.matchIpVersion) return undefined;
  return {
    marksLastResorts: true,
    isPersonal: true,
    keyOf: ({ address }) => ipVersionOf(address),
    rank({ facts }, { address }) {
      const version = ipVersionOf(address);
      return Number(version !== undefined && facts.known[`ipv${version}`] === false);
    },
    whyBehind: (_, __, { address }) => `it does not answer on IPv${ipVersionOf(address)}`,
  };
}
