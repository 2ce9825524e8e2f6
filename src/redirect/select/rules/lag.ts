import { lagOf, whyNotCurrent } from "../../../pool/freshness.ts";
import type { Node } from "../../../pool/node.ts";
import type { Pool } from "../../../pool/pool.ts";
import type { Filter } from "../rule.ts";

/** For when a rule about freshness leaves no mirror: none if the failback can serve, or else the least behind. */
export function leastBehind({ failback }: Pool, nodes: readonly Node[]): Node[] {
  if (failback && failback.health.state !== "down") return [];
  const now = Date.now();
  const lags = nodes.map(({ freshness }) => lagOf(freshness, now) ?? Number.POSITIVE_INFINITY);
  const least = Math.min(...lags);
  return nodes.filter((_, index) => lags[index] === least);
}

/** A mirror past `--max-lag` gets no clients. */
export function lag(pool: Pool): Filter | undefined {
  if (!pool.nodes.some(({ freshness }) => freshness?.isTooFarBehind)) return undefined;
  return {
    keyOf: undefined,
    whyNot: ({ freshness }) =>
      freshness?.isTooFarBehind ? `past --max-lag: ${whyNotCurrent(freshness, Date.now())}` : undefined,
    ratherThanNone: (rejected) => leastBehind(pool, rejected),
  };
}
