import { RecentMap } from "../../base/recent-map.ts";
import type { ServiceOptions } from "../../config/options/index.ts";
import type { Pool } from "../../pool/pool.ts";
import type { Source } from "../../pool/source.ts";
import type { ObservedSize } from "./observed-size.ts";
import type { PendingCheck } from "./pending-check.ts";
import { isAnswer, type Verdict } from "./verdict.ts";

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
/** For how long an answer stands in while its mirror limits our requests. */
const LONGEST_STAND_IN_MS = 3_600_000;

type Lifetimes = Pick<ServiceOptions, "checkTtl" | "missTtl" | "checkStale">;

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
  /** The source's `since` at that time, which shows whether it has gone down or come back. */
  private healthSince = 0;
  private answeredAt = 0;

  /** Returns the verdict that now holds: if the mirror limits our requests, that is its last answer. */
  remember(verdict: Verdict, source: Source, askedAt: number, now: number): Verdict {
    const { verdict: last } = this;
    const mayStandIn =
      last && isAnswer(last) && source.role !== "reference" && now < this.answeredAt + LONGEST_STAND_IN_MS;
    this.verdict = verdict.finding === "limited" && mayStandIn ? { ...last, provisional: true } : verdict;
    // A slow "has" may already be out of date.
    this.at = verdict.finding === "has" ? askedAt : now;
    this.healthSince = source.since;
    if (isAnswer(verdict)) this.answeredAt = now;
    return this.verdict;
  }

  /** The verdict, while it is believed. An answer is believed for `--check-stale` longer; a miss only if `staleMisses`. */
  believed(source: Source, lifetimes: Lifetimes, now: number, staleMisses = true): Verdict | undefined {
    const { verdict } = this;
    if (!verdict) return undefined;
    const has = verdict.finding === "has";
    const extra = has || (staleMisses && verdict.finding === "lacks") ? lifetimes.checkStale : 0;
    if (now >= this.at + lifetimeOf(verdict, lifetimes) + extra) return undefined;
    // A miss or a failure from before a mirror went down is forgotten once it is back.
    return has || this.healthSince === source.since ? verdict : undefined;
  }

  /** When to ask again in the background. */
  renewAt(lifetimes: Lifetimes): number {
    return this.verdict ? this.at + lifetimeOf(this.verdict, lifetimes) * RENEW_AT : 0;
  }
}

/** A node's verdict holds only for the reference that it was compared with. */
function keyOf(source: Source, { pool: { reference }, fileId }: FileRef): string {
  return `${source.id} ${source.role === "node" ? (reference?.id ?? 0) : 0}${fileId}`;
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
