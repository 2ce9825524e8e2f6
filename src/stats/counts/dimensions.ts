import type { Hit } from "./hit.ts";
import type { Verdict } from "./left-out.ts";

/** Has rows of its own in counts.db: one for each day, service and key. */
interface Stored {
  /** Undefined for a hit that belongs in none of its rows. */
  keyOf(hit: Hit, verdict: Verdict): string | undefined;
}

/** Has no rows of its own: it is the rows of another dimension, grouped by an SQL expression. */
interface Derived {
  rowsOf: string;
  groupBy: string;
}

/** What the counts can be broken down by. Counting, storage, expiry and `GET /downloads?by=` all follow this table. */
const DIMENSIONS = {
  file: { keyOf: (hit) => hit.file },
  // Every hit has exactly one node, so the rows of nodes add up to the totals.
  day: { rowsOf: "node", groupBy: "date(day * 86400, 'unixepoch')" },
  node: { keyOf: (hit) => hit.node },
  service: { rowsOf: "node", groupBy: "service" },
  country: { keyOf: (hit) => hit.country },
  app: { keyOf: (_, { listener }) => listener?.app },
  device: { keyOf: (_, { listener }) => listener?.device },
  left_out: { keyOf: (_, { leftOut }) => leftOut },
} satisfies Record<string, Stored | Derived>;

export type Dimension = keyof typeof DIMENSIONS;

export const DIMENSION_NAMES = Object.keys(DIMENSIONS) as Dimension[];

export const STORED_DIMENSIONS = DIMENSION_NAMES.flatMap((name) => {
  const dimension: Stored | Derived = DIMENSIONS[name];
  return "keyOf" in dimension ? [{ name, keyOf: dimension.keyOf }] : [];
});

/** Those that a file's own rows can answer. No other dimension's rows say which file was asked for. */
export const PER_FILE_DIMENSIONS = DIMENSION_NAMES.filter((name) => name === "file" || "rowsOf" in DIMENSIONS[name]);

/** Which rows answer a query by this dimension, and how they are grouped. */
export function groupingOf(name: Dimension): Derived {
  const dimension: Stored | Derived = DIMENSIONS[name];
  return "rowsOf" in dimension ? dimension : { rowsOf: name, groupBy: "key" };
}
