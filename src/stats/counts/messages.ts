// What passes between the server and the thread that counts.

import type { AgentLists } from "../agents/lists.ts";
import type { Episode } from "../episodes.ts";
import type { Dimension } from "./dimensions.ts";
import type { PackedHits } from "./packing.ts";

export const COUNTS_FILE = "counts.db";

export const DAY_MS = 86_400_000;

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
  /** Only with one of `PER_FILE_DIMENSIONS`. */
  file?: string | undefined;
  limit: number;
  offset: number;
}

export interface CountsRow {
  key: string;
  requests: number;
  downloads: number;
}

export type EpisodeQuery = Pick<Episode, "service" | "published" | "files">;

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
  services: string[];
  botPatterns: string[];
}

export type Question = { type: "query"; query: CountsQuery } | { type: "episodes"; episodes: EpisodeQuery[] };

export type ToThread =
  | { type: "hits"; day: number; hits: PackedHits }
  | { type: "agents"; lists: AgentLists }
  | (Question & { id: number })
  | { type: "close" };

export type FromThread =
  | { type: "ready" | "taken" | "closed" | "recovered" | "full" }
  | { type: "refused" | "failing"; reason: string }
  | { type: "dropped"; hits: number }
  | { type: "answer"; id: number; rows?: unknown[]; reason?: string };
