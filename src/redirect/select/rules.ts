import type { Rule } from "./rule.ts";
import { health } from "./rules/health.ts";
import { https } from "./rules/https.ts";
import { nearness } from "./rules/nearness.ts";
import { priority } from "./rules/priority.ts";
import { rotation } from "./rules/rotation.ts";

/** How a mirror is selected. Nodes that are still equal after the last ranker share the requests by weight. */
export const RULES: readonly Rule[] = [
  // Filters. The first that objects gives the reason.
  rotation,
  health,
  // Rankers. Each only breaks the ties of those above it.
  https,
  priority,
  nearness,
];
