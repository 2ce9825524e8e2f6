import { Unavailable } from "../base/errors.ts";
import type { BodyFiles } from "./bodies/body-files.ts";
import type { ByKind, Cause, DeadLetter, Entry, EntrySummary, NewEntry, NodeAnswer } from "./entry.ts";
import type { Flags, Position } from "./position.ts";

/** The local store's file in `--data`. */
export const QUEUE_FILE = "queue.db";

/** They count the dead letters that are never dropped. Expendable ones have a budget of the same size to themselves. */
export interface Limits {
  maxQueue: number;
  maxQueueBytes: number;
}

export interface Backlog {
  consumer: string;
  depth: number;
  bytes: number;
  head: EntrySummary | undefined;
  position: Position;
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

export interface Delivered {
  /** Undefined for an entry that the first release delivered. */
  status: number | undefined;
}

export interface Answered {
  answers: NodeAnswer[];
  /** The entry is a dead letter for all. Of that and an acceptance, the one that was stored first counts. */
  isDead: boolean;
}

/** What came of making an entry a dead letter for all: it was `moved`, a node had `accepted` it, or it was `already` dead. */
export type Fate = "moved" | "accepted" | "already";

/** An entry is not withdrawn while it is `sending`, or once it is `gone` from the backlog. */
export type Withdrawal = "withdrawn" | "sending" | "gone";

/** What a store tells, and asks, the worker that reads a cursor. */
export interface CursorListener {
  /** Entries may have been skipped, withdrawn, discarded, made dead letters, or delivered by another instance. */
  onGone(isGone: (seq: number) => boolean): void;
  /** The claim has run out, and another instance may take over. */
  onClaimLost(): void;
  /** False while the entry is being sent. Otherwise it is not sent in the next moments, so that it can be withdrawn. */
  holdBack(seq: number): boolean;
}

/** One consumer's way through the log. */
export interface Cursor {
  listener: CursorListener | undefined;
  /** Whether the entries that `next` gave are still this instance's to send. */
  readonly isClaimed: boolean;
  /**
   * Waits for the consumer's next unfinished entry, and claims the consumer, so that no other instance gets any.
   * Each call gives a later entry, until `release`. `width` is how many the caller sends at once.
   * Undefined once `signal` aborts.
   */
  next(signal: AbortSignal, width: number): Promise<Entry | undefined>;
  /**
   * Records that the consumer is done with an entry, in any order; from then on a killed process does not repeat it.
   * `status` is what it was delivered with, and undefined when it became a dead letter.
   */
  advance(entry: Entry, status: number | undefined): Promise<void>;
  /** Gives up the claim; `next` then starts from the head again. `mayHaveHead`: the node may have got that entry. */
  release(mayHaveHead: boolean): Promise<void>;
}

/** One ordered log with a cursor per consumer, trimmed below the slowest. */
export interface QueueLog {
  /** Whether other instances use it too. */
  readonly shared: boolean;
  /** The largest body that an entry can have. */
  readonly largestBody: number;
  /** Where large bodies go, in a store that has such a place. */
  readonly bodies?: BodyFiles;
  /** How many expendable dead letters this instance has dropped. */
  readonly droppedLetters: number;
  /** What `positions` last said, or this instance has learnt since. */
  readonly knownPositions: ReadonlyMap<string, Position>;

  /** Resolves to the entry's `seq` once it is on disk and synced, or rejects with Unavailable. */
  append(entry: NewEntry): Promise<number>;

  /** A consumer that is new starts where the consumer `like` is, or else with the next entry appended. */
  open(consumer: string, like?: string): Promise<Cursor>;
  /** Forgets a consumer, and resolves to the number of entries that it had waiting. */
  drop(consumer: string): Promise<number>;
  /** The same, but the consumer stays, and goes on with the next entry appended. */
  clear(consumer: string): Promise<number>;
  /** Copies an entry to the dead letters, and moves one consumer past it. */
  skip(consumer: string, seq: number, reason: string): Promise<void>;
  /** Erases an entry that waits for `consumer`, which must be the only one. */
  withdraw(consumer: string, entry: EntrySummary): Promise<Withdrawal>;

  /** Reflects every `advance` that has resolved, on any instance; the last known when the store is unreachable. */
  positions(): Promise<ReadonlyMap<string, Position>>;
  /** Stores the flags that `change` gives. False when it gives none, or there is no such consumer. */
  setFlags(consumer: string, change: (position: Position) => Flags | undefined): Promise<boolean>;
  /** Whether a request for this path, as `resourceOf` spells it, is waiting, or being appended. */
  holdsPath(path: string): Promise<boolean>;

  /** How replicas have answered an entry that some consumer still waits for. */
  answers(seq: number): Promise<NodeAnswer[]>;
  /** Call it before `advance`. Resolves to every answer up to this one, and whether the entry had died by then. */
  addAnswer(seq: number, answer: NodeAnswer): Promise<Answered>;

  /** Copies an entry to the dead letters. It stays in the log for the consumers that are not past it. */
  addDeadLetter(seq: number, cause: Cause): Promise<void>;
  /** Moves an entry to the dead letters for every consumer, unless one has accepted it, or it was dead already. */
  deadLetterForAll(seq: number, cause: Cause): Promise<Fate>;
  /** Moves a dead letter to the end of the log, under the same id. False when there is no such letter. */
  replay(id: string): Promise<boolean>;
  deleteDeadLetter(id: string): Promise<boolean>;
  /** Deletes all that are there now, or those with this status, and resolves to their number. */
  deleteDeadLetters(status?: number): Promise<number>;

  backlogs(): Promise<Backlog[]>;
  countByKind(consumer: string): Promise<ByKind>;
  /** Entries that some consumer still waits for. */
  entries(page: Page): Promise<EntrySummary[]>;
  /** A delivered entry is known for a while only. */
  findEntry(id: string): Promise<EntrySummary | Delivered | undefined>;
  /** In the order of their death, with which their `seq` rises. */
  deadLetters(page: Page): Promise<DeadLetter[]>;
  findDeadLetter(id: string): Promise<DeadLetter | undefined>;
  deadLetterTotals(): Promise<Totals>;

  close(): Promise<void>;
}

export function sumOf(...parts: Totals[]): Totals {
  return parts.reduce((sum, part) => ({ entries: sum.entries + part.entries, bytes: sum.bytes + part.bytes }));
}

export function isOverBudget({ entries, bytes }: Totals, { maxQueue, maxQueueBytes }: Limits): boolean {
  return entries > maxQueue || bytes > maxQueueBytes;
}

/** `dead` is the part of `used` that is dead letters, which unlike a backlog never goes by itself. */
export function queueFull(used: Totals, adding: number, limits: Limits, dead?: Totals): Unavailable | undefined {
  const { maxQueue, maxQueueBytes } = limits;
  const full = (limit: string, unit: keyof Totals): Unavailable => {
    const isMostlyDead = dead !== undefined && dead[unit] * 2 > used[unit];
    const cause = isMostlyDead ? " of dead letters, which the operator must replay or delete" : "";
    return new Unavailable(`the queue is full${cause} (${limit})`);
  };
  if (used.entries >= maxQueue) return full(`--max-queue ${maxQueue}`, "entries");
  if (used.bytes + adding > maxQueueBytes) return full(`--max-queue-bytes ${maxQueueBytes}`, "bytes");
  return undefined;
}
