import type { Filter } from "../rule.ts";

export function health(): Filter {
  return {
    keyOf: undefined,
    whyNot: ({ health: { state, reason } }) => (state === "down" ? `down: ${reason}` : undefined),
  };
}
