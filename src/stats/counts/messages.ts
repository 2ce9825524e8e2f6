// What passes between the server and the thread that counts.

import type { Dimension } from "./dimensions.ts";

export const COUNTS_FILE = "counts.db";

const DAY_MS = 86_400_000;

/** Days since 1970, in UTC. */
export function dayOf(time: number): number {
  return Math.floor(time / DAY_MS);
}

export interface CountsQuery {
  by: Dimension;
  /** Days, both included. */
  from?: number | undefined;
  to?: number | undefined;
  service?: string | undefined;
  limit: number;
  offset: number;
}

export interface CountsRow {
  key: string;
  requests: number;
  downloads: number;
}

export interface CountsLimits {
  /** How many days are kept, today included. */
  days: number;
  /** Distinct files a day. */
  files: number;
  /** Downloads a day, each of which is remembered so that it counts once. */
  downloads: number;
}

export interface ThreadSettings extends CountsLimits {
  folder: string;
  botPatterns: string[];
}

export type ToThread =
  /** `packed` is the JSON of packed hits: one string is by far the cheapest thing to send to a thread. */
  { type: "hits"; day: number; packed: string } | { type: "query"; id: number; query: CountsQuery } | { type: "close" };

export type FromThread =
  | { type: "ready" | "taken" | "closed" | "recovered" | "full" }
  | { type: "refused" | "failing"; reason: string }
  | { type: "dropped"; hits: number }
  | { type: "answer"; id: number; rows?: CountsRow[]; reason?: string };
