import { whyNotCurrent } from "../../../pool/freshness.ts";
import type { Pool } from "../../../pool/pool.ts";
import { isIndex } from "../../freshness/index-files.ts";
import type { Filter } from "../rule.ts";
import { leastBehind } from "./lag.ts";

/** Only current mirrors serve an index. A list of base URLs counts as one, since its client fetches the index from them. */
export function indexFiles(pool: Pool): Filter | undefined {
  if (!pool.nodes.some(({ freshness }) => freshness?.isCurrent === false)) return undefined;
  const needsCurrent = (target: string): boolean => target === "" || isIndex(pool.options, target);
  return {
    keyOf: (_, target) => needsCurrent(target),
    whyNot({ freshness }, _, target) {
      const reason = needsCurrent(target) ? whyNotCurrent(freshness, Date.now()) : undefined;
      return reason && `only a current mirror serves an index; ${reason}`;
    },
    ratherThanNone: (rejected) => leastBehind(pool, rejected),
  };
}
