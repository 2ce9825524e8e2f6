import type { Filter } from "../rule.ts";

export function health(): Filter {
  return { whyNot: ({ health: { state, reason } }) => (state === "down" ? `down: ${reason}` : undefined) };
}
