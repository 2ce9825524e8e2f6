import type { Rule } from "./rule.ts";
import { distance } from "./rules/distance.ts";
import { except } from "./rules/except.ts";
import { exclusive } from "./rules/exclusive.ts";
import { health } from "./rules/health.ts";
import { https } from "./rules/https.ts";
import { indexFiles } from "./rules/index-files.ts";
import { ipVersion } from "./rules/ip-version.ts";
import { lag } from "./rules/lag.ts";
import { nearness } from "./rules/nearness.ts";
import { priority } from "./rules/priority.ts";
import { ranges } from "./rules/ranges.ts";
import { rotation } from "./rules/rotation.ts";

/** How a mirror is selected. Nodes that are still equal after the last ranker share the requests by weight. */
export const RULES: readonly Rule[] = [
  // Filters. The first that objects gives the reason.
  rotation,
  exclusive,
  except,
  health,
  lag,
  indexFiles,
  // Rankers. Each only breaks the ties of those above it.
  ipVersion,
  https,
  ranges,
  priority,
  nearness,
  distance,
];
