import type { Statements } from "../../base/statements.ts";
import { finish, type Position, type Range } from "../position.ts";
import type { Answers, PackedAnswer } from "./answers.ts";
import type { Removed } from "./removed.ts";

interface CursorRow {
  consumer: string;
  start: number;
  seq: number;
  details: string;
}

type Details = Omit<Position, "start" | "seq"> & { answers?: PackedAnswer[] | undefined };

/** About what two commits take. Waiting longer for another replica's move would cost more than it can save. */
const LONGEST_GATHERING_MS = 0.04;

type Move = [consumer: string, position: Position];

const replacements: string[] = [];

/** One statement for all the rows, so that it needs no transaction around it. */
function replacementOf(rows: number): string {
  replacements[rows] ??= `REPLACE INTO cursors VALUES ${Array(rows).fill("(?, ?, ?, ?)")}`;
  return replacements[rows];
}

/** Names each field, since a rest pattern is slow, and this runs for every delivery. The type misses none. */
function encodeDetails(position: Position, answers: Details["answers"]): string {
  const { divergence, resumedAt, deadInARow, mayHaveHead, done, formerly } = position;
  const details: Record<keyof Details, unknown> = {
    divergence,
    resumedAt,
    deadInARow,
    mayHaveHead,
    done,
    formerly,
    answers,
  };
  return JSON.stringify(details);
}

/** Where each consumer stands. Memory follows the table only after a commit. */
export class Cursors {
  readonly positions = new Map<string, Position>();
  private batch: { finished: Map<string, Range[]>; committed: PromiseWithResolvers<void> } | undefined;

  constructor(
    private readonly sql: Statements,
    private readonly answers: Answers,
    private readonly removed: Removed,
    private readonly onMoved: () => void,
  ) {
    for (const { consumer, start, seq, details } of sql.all<CursorRow>("SELECT * FROM cursors")) {
      const { answers: recent = [], ...rest } = JSON.parse(details) as Details;
      this.positions.set(consumer, { ...rest, start, seq });
      answers.restore(consumer, recent);
    }
  }

  /** Everything up to here is done with. With no consumer, that is the whole log, up to `tail`. */
  slowest(tail: number): number {
    let slowest = tail;
    for (const { seq } of this.positions.values()) slowest = Math.min(slowest, seq);
    return slowest;
  }

  get fastest(): number {
    let fastest = 0;
    for (const { seq } of this.positions.values()) fastest = Math.max(fastest, seq);
    return fastest;
  }

  place(consumer: string, position: Position): void {
    this.write([[consumer, position]]);
  }

  remove(consumer: string): void {
    // What its node accepted must still not be skipped by the others.
    this.answers.moveToTable();
    this.sql.run("DELETE FROM cursors WHERE consumer = ?", consumer);
    this.positions.delete(consumer);
    this.onMoved();
  }

  /** Runs `removal`, and in the same transaction moves on every consumer whose head it removed. */
  afterRemoving(removal: () => void): void {
    this.pruneAnswers();
    const moves = this.sql.transaction(() => {
      removal();
      return this.store([...this.positions]);
    });
    this.remember(moves);
  }

  /** Moves that come together share a commit. It is not synced: a power cut only repeats. */
  finish(consumer: string, seq: number): Promise<void> {
    if (!this.batch) setImmediate(() => this.gather(performance.now() + LONGEST_GATHERING_MS));
    this.batch ??= { finished: new Map(), committed: Promise.withResolvers() };
    const ranges = this.batch.finished.get(consumer) ?? [];
    this.batch.finished.set(consumer, ranges);
    ranges.push([seq, seq]);
    return this.batch.committed.promise;
  }

  commit(): void {
    const { batch } = this;
    if (!batch) return;
    this.batch = undefined;
    try {
      const moved: Move[] = [];
      for (const [consumer, ranges] of batch.finished) {
        // The consumer may have been dropped, or the entry removed, while the node was answering.
        const position = this.positions.get(consumer);
        const present = ranges.filter(([seq]) => !this.removed.has(seq));
        if (position) moved.push([consumer, finish(position, present)]);
      }
      this.write(moved);
      batch.committed.resolve();
    } catch (error) {
      batch.committed.reject(error);
    }
  }

  /**
   * Replicas that keep pace answer within microseconds of each other, but seldom in one turn of the event loop. With
   * one commit for all, their next requests also leave together.
   */
  private gather(until: number): void {
    if (this.isMoveExpected() && performance.now() < until) setImmediate(() => this.gather(until));
    else this.commit();
  }

  /** Whether some consumer that is sending entries has no move in the batch. */
  private isMoveExpected(): boolean {
    for (const [consumer, { mayHaveHead }] of this.positions) {
      if (mayHaveHead && this.batch?.finished.has(consumer) === false) return true;
    }
    return false;
  }

  private write(moves: readonly Move[]): void {
    this.pruneAnswers();
    this.remember(this.store(moves));
  }

  private pruneAnswers(): void {
    this.answers.prune(this.slowest(Number.POSITIVE_INFINITY));
  }

  /** Gives the positions as they were stored: past any removed entries at their heads. */
  private store(moves: readonly Move[]): Move[] {
    const stored: Move[] = [];
    const values: (string | number)[] = [];
    for (let [consumer, position] of moves) {
      while (this.removed.has(position.seq + 1)) position = finish(position, [[0, position.seq + 1]]);
      values.push(consumer, position.start, position.seq, encodeDetails(position, this.answers.recentOf(consumer)));
      stored.push([consumer, position]);
    }
    if (stored.length > 0) this.sql.run(replacementOf(stored.length), ...values);
    return stored;
  }

  private remember(moves: readonly Move[]): void {
    for (const [consumer, position] of moves) this.positions.set(consumer, position);
    this.onMoved();
  }
}
