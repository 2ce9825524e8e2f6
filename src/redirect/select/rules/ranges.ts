import type { Pool } from "../../../pool/pool.ts";
import type { ClientTraits } from "../../client.ts";
import type { Ranker } from "../rule.ts";

/** A browser also sends Range for a live stream, which names no file and has no ranges anywhere. */
export function needsRanges(client: ClientTraits, target: string): boolean {
  return target.startsWith("/") && client.sendsRange;
}

/** A client that resumes or seeks fails on a mirror that sends the whole file. */
export function ranges({ nodes }: Pool): Ranker | undefined {
  if (!nodes.some(({ facts }) => facts.known.honoursRanges === false)) return undefined;
  return {
    marksLastResorts: true,
    isPersonal: true,
    keyOf: needsRanges,
    rank: ({ facts }, client, target) => Number(facts.known.honoursRanges === false && needsRanges(client, target)),
    whyBehind: () => "it does not honour ranges, and the client asks for one",
  };
}
