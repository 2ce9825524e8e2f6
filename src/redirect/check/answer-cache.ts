import { RecentMap } from "../../base/recent-map.ts";
import type { ServiceOptions } from "../../config/options/index.ts";
import type { Pool } from "../../pool/pool.ts";
import type { Source } from "../../pool/source.ts";
import type { ObservedSize } from "./observed-size.ts";
import type { PendingCheck } from "./pending-check.ts";
import type { Verdict } from "./verdict.ts";

/** A file of a service. */
export interface FileRef {
  readonly pool: Pool;
  /** The target that mirrors are asked for. Requests that share it share their answers, whatever their Location is. */
  readonly fileId: string;
}

const CACHE_BYTES = 24 * 1024 * 1024;
const ENTRY_BYTES = 300;
/** Asking again in the last quarter of an answer's lifetime means that nobody waits for a file in demand. */
const RENEW_AT = 0.75;

type Lifetimes = Pick<ServiceOptions, "checkTtl" | "missTtl">;

function lifetimeOf({ finding, provisional }: Verdict, { checkTtl, missTtl }: Lifetimes): number {
  if (finding !== "has") return missTtl;
  return provisional ? Math.min(checkTtl, missTtl) : checkTtl;
}

/** What is remembered of one file on one source. */
export class CacheEntry {
  /** The check that is out, which concurrent requests share. */
  pending: PendingCheck | undefined;
  /** Kept only in a service that has a reference. */
  size: ObservedSize | undefined;
  verdict: Verdict | undefined;
  /** From when the verdict's lifetime counts. */
  at = 0;
  private healthSince = 0;

  /** A "has" counts from when it was asked, since a slow one may already be out of date. */
  remember(verdict: Verdict, source: Source, askedAt: number, now: number): void {
    this.verdict = verdict;
    this.at = verdict.finding === "has" ? askedAt : now;
    this.healthSince = source.since;
  }

  /** The verdict, while it is still believed. */
  believed(source: Source, lifetimes: Lifetimes, now: number): Verdict | undefined {
    const { verdict } = this;
    if (!verdict || now >= this.at + lifetimeOf(verdict, lifetimes)) return undefined;
    // A miss or a failure from before a mirror went down is forgotten once it is back.
    return verdict.finding === "has" || this.healthSince === source.since ? verdict : undefined;
  }

  /** When to ask again in the background. */
  renewAt(lifetimes: Lifetimes): number {
    return this.verdict ? this.at + lifetimeOf(this.verdict, lifetimes) * RENEW_AT : 0;
  }
}

/** A node's verdict holds only for the reference that it was compared with. */
function keyOf(source: Source, { pool: { reference }, fileId }: FileRef): string {
  const url = source.server + fileId;
  return reference && source.role === "node" ? `${reference.server} ${url}` : url;
}

/** What each source last said of each file. The least recently used entries are forgotten. */
export class AnswerCache {
  private readonly entries = new RecentMap<string, CacheEntry>(CACHE_BYTES, (key) => ENTRY_BYTES + key.length);

  get size(): number {
    return this.entries.size;
  }

  find(source: Source, file: FileRef): CacheEntry | undefined {
    return this.entries.get(keyOf(source, file));
  }

  findOrAdd(source: Source, file: FileRef): CacheEntry {
    const key = keyOf(source, file);
    let entry = this.entries.get(key);
    if (!entry) {
      entry = new CacheEntry();
      this.entries.set(key, entry);
    }
    return entry;
  }
}
