// What passes between the server and the thread that counts.

export const COUNTS_FILE = "counts.db";

export const DIMENSIONS = ["file", "day", "node", "service", "country"] as const;

export type Dimension = (typeof DIMENSIONS)[number];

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
  /** Remembered downloads a day. */
  clients: number;
}

export interface ThreadSettings extends CountsLimits {
  folder: string;
  botPatterns: string[];
}

/** One redirect. `node` is a base URL, and `method` is GET or HEAD. */
export type Hit = [
  service: string,
  file: string,
  node: string,
  country: string,
  method: string,
  address: string,
  agent: string,
];

export const HIT_FIELDS = 7;

export type Order =
  /** A JSON array of hits laid end to end: one string is by far the cheapest thing to send. */
  { type: "hits"; day: number; parcel: string } | { type: "query"; id: number; query: CountsQuery } | { type: "close" };

export type Notice =
  | { type: "ready" | "taken" | "closed" | "recovered" | "full" }
  | { type: "refused" | "failing"; reason: string }
  | { type: "dropped"; hits: number }
  | { type: "answer"; id: number; rows?: CountsRow[]; reason?: string };
