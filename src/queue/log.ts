import { Unavailable } from "../base/errors.ts";
import type { ByKind, DeadLetter, Entry, EntrySummary, NewEntry } from "./entry.ts";

/** The local store's file in `--data`. */
export const QUEUE_FILE = "queue.db";

export interface Limits {
  /** Both count the dead letters too. */
  maxQueue: number;
  maxQueueBytes: number;
}

export interface Position {
  /** Entries up to this one were there before the consumer, and are not for it. */
  start: number;
  /** The last entry that it is done with. */
  seq: number;
}

export interface Backlog {
  consumer: string;
  depth: number;
  bytes: number;
  head: EntrySummary | undefined;
}

export interface Totals {
  entries: number;
  bytes: number;
}

export interface Page {
  /** Only what has a higher `seq`. */
  after: number;
  limit: number;
}

/** One consumer's way through the log. */
export interface Cursor {
  /**
   * Waits for the consumer's first entry and claims it, so that no other instance gets it. Called again, it gives the
   * same entry until that is delivered, dead or skipped. Undefined once `signal` aborts.
   */
  head(signal: AbortSignal): Promise<Entry | undefined>;
  /**
   * Records that a node took the entry with `status`; from then on a killed process does not repeat it.
   * Resolves to what `firstAnswer` said until now.
   */
  advance(entry: Entry, status: number): Promise<number | undefined>;
  /** Lets another instance claim the head. */
  release(): Promise<void>;
  /** Called when the head was skipped through another instance, or the claim on it was lost. */
  onTakenAway?: (() => void) | undefined;
}

/** One ordered log with a cursor per consumer, trimmed below the slowest. */
export interface QueueLog {
  /** Whether other instances use it too. */
  readonly shared: boolean;
  /** The largest body that an entry can have. */
  readonly largestBody: number;

  /** Resolves to the entry's `seq` once it is on disk and synced, or rejects with Unavailable. */
  append(entry: NewEntry): Promise<number>;

  /** A consumer that is new starts where the consumer `like` is, or else with the next entry appended. */
  open(consumer: string, like?: string): Promise<Cursor>;
  /** Forgets a consumer, and resolves to the number of entries that it had waiting. */
  drop(consumer: string): Promise<number>;
  /** The same, but the consumer stays, and goes on with the next entry appended. */
  clear(consumer: string): Promise<number>;

  /** Reflects every `advance` that has resolved, on any instance; the last known when the store is unreachable. */
  positions(): Promise<ReadonlyMap<string, Position>>;
  /** The status with which a consumer first took this entry, with any 2xx as 200; undefined when none has. */
  firstAnswer(seq: number): Promise<number | undefined>;
  /** Whether a request for this path, as `resourceOf` spells it, is waiting, or being appended. */
  holdsPath(path: string): Promise<boolean>;

  /** Moves an entry to the dead letters, for every consumer. False when one has taken it after all. */
  deadLetter(seq: number, reason: string): Promise<boolean>;
  /** Copies a consumer's head to the dead letters, and moves that consumer past it. */
  skip(consumer: string, seq: number, reason: string): Promise<void>;
  /** Moves a dead letter to the end of the log, under the same id. False when there is no such letter. */
  replay(id: string): Promise<boolean>;
  deleteDeadLetter(id: string): Promise<boolean>;

  backlogs(): Promise<Backlog[]>;
  countByKind(consumer: string): Promise<ByKind>;
  /** Entries that some consumer still waits for. */
  entries(page: Page): Promise<EntrySummary[]>;
  /** `delivered` is known for recent entries only. */
  findEntry(id: string): Promise<EntrySummary | "delivered" | undefined>;
  /** In the order of their death, which is what their `seq` counts. */
  deadLetters(page: Page): Promise<DeadLetter[]>;
  findDeadLetter(id: string): Promise<DeadLetter | undefined>;
  deadLetterTotals(): Promise<Totals>;

  close(): Promise<void>;
}

export function queueFull(used: Totals, adding: number, { maxQueue, maxQueueBytes }: Limits): Unavailable | undefined {
  if (used.entries >= maxQueue) return new Unavailable(`the queue is full (--max-queue ${maxQueue})`);
  if (used.bytes + adding > maxQueueBytes)
    return new Unavailable(`the queue is full (--max-queue-bytes ${maxQueueBytes})`);
  return undefined;
}
