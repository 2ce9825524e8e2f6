import type { Statements } from "../../base/statements.ts";
import type { BodyFiles } from "../bodies/body-files.ts";
import { bytesInMemory, type Entry } from "../entry.ts";
import type { Cursors } from "./cursors.ts";
import { type EntryRow, toEntry } from "./rows.ts";

const CACHED_ENTRIES = 1024;
const LARGEST_CACHED_BODY = 4096;

/** Gives consumers their entries, and wakes them for new ones. One that keeps up gets them from memory. */
export class Reader {
  private readonly cache = new Array<Entry | undefined>(CACHED_ENTRIES);
  /** No entry before this one is in the cache. */
  private firstCached = 0;
  private appended: PromiseWithResolvers<void> | undefined;
  private readonly watchedSignals = new WeakSet<AbortSignal>();

  constructor(
    private readonly sql: Statements,
    private readonly bodies: BodyFiles,
    private readonly cursors: Cursors,
  ) {}

  read(seq: number): Entry {
    const cached = this.cache[seq % CACHED_ENTRIES];
    if (cached?.seq === seq) return cached;
    const row = this.sql.get<EntryRow>(
      "SELECT seq, id, at, bytes, head, body, body_file FROM entries WHERE seq = ?",
      seq,
    );
    if (!row) throw new Error(`entry ${seq} is missing from the queue`);
    return toEntry(row, this.bodies);
  }

  /** Resolves when entries have been synced, or a reader's `signal` aborts. */
  nextAppend(signal: AbortSignal): Promise<void> {
    if (!this.watchedSignals.has(signal)) signal.addEventListener("abort", () => this.wake());
    this.watchedSignals.add(signal);
    this.appended ??= Promise.withResolvers();
    return this.appended.promise;
  }

  /** Keeps only what a consumer is about to read: an entry that lingers costs the garbage collector more than a query. */
  onSynced(entries: readonly Entry[]): void {
    const reach = this.cursors.fastest + CACHED_ENTRIES;
    this.forgetThrough(this.cursors.slowest(reach));
    for (const entry of entries) {
      if (entry.seq <= reach && bytesInMemory(entry) <= LARGEST_CACHED_BODY)
        this.cache[entry.seq % CACHED_ENTRIES] = entry;
    }
    this.wake();
  }

  private forgetThrough(last: number): void {
    for (let seq = Math.max(this.firstCached, last - CACHED_ENTRIES); seq <= last; seq++) {
      if (this.cache[seq % CACHED_ENTRIES]?.seq === seq) this.cache[seq % CACHED_ENTRIES] = undefined;
    }
    this.firstCached = last + 1;
  }

  private wake(): void {
    this.appended?.resolve();
    this.appended = undefined;
  }
}
