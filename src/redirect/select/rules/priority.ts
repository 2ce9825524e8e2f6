import type { Pool } from "../../../pool/pool.ts";
import { rank } from "../../../pool/priority-tiers.ts";
import type { Ranker } from "../rule.ts";

/** A backup tier gets only what no better tier can serve. */
export function priority({ options }: Pool): Ranker | undefined {
  if (!options.byPriority) return undefined;
  return {
    keyOf: undefined,
    rank,
    whyBehind: ({ config }) => `a backup, with priority ${config.priority}`,
  };
}
