import type { Pool } from "../pool/pool.ts";
import type { Problem } from "./problem.ts";

/** Services whose `--reference` gives no sizes to compare the mirrors' with. */
export function referenceProblems(pools: readonly Pool[]): Problem[] {
  return pools.flatMap(({ name, referenceFault: fault }) => {
    if (!fault) return [];
    const [title, detail] = [`Sizes are not compared in ${name}`, `A cut copy may be served: ${fault.reason}.`];
    return { key: `reference:${name}`, level: "warn", title, detail, since: fault.since };
  });
}
