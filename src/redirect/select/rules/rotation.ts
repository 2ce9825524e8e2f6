import type { Filter } from "../rule.ts";

/** The operator has taken the node out of service. */
export function rotation(): Filter {
  return {
    keyOf: undefined,
    whyNot({ inRotation, config: { active, maintenance } }) {
      if (inRotation) return undefined;
      return active ? (maintenance ? "in maintenance" : "its weight is 0") : "not active";
    },
  };
}
