import { httpUrl, integer, text } from "../kinds.ts";
import type { OptionGroup } from "./option.ts";

export const stats = {
  stats: {
    kind: httpUrl,
    short: "s",
    plainVariable: "STATS",
    help: "URL that gets a POST for each redirect",
    secret: "url",
  },
  statsBatch: {
    kind: integer(1, 10_000),
    default: "1",
    help: "Above 1, up to this many records go in each POST, as NDJSON",
  },
  countsDays: {
    kind: integer(0, 36_500),
    default: "400",
    help: "Days of download counts to keep in --data; 0 counts nothing",
    needsRestart: true,
  },
  countsFiles: {
    kind: integer(1, 1_000_000),
    default: "10000",
    help: "Distinct files counted by name each day; the rest are counted as (other)",
    needsRestart: true,
  },
  botsFile: {
    kind: text("FILE"),
    help: "More crawlers to leave out of the downloads, in the OPAWG user-agents format",
    needsRestart: true,
  },
} as const satisfies OptionGroup;
