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

const UPSERT = `INSERT INTO cursors VALUES (?, ?, ?, ?)
  ON CONFLICT DO UPDATE SET start = excluded.start, seq = excluded.seq, details = excluded.details`;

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

  place(consumer: string, position: Position): void {
    this.write(() => [[consumer, position]]);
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
    this.write(() => {
      removal();
      return [...this.positions];
    });
  }

  /** Moves that fall in one turn of the event loop share a commit. It is not synced: a power cut only repeats. */
  finish(consumer: string, seq: number): Promise<void> {
    if (!this.batch) setImmediate(() => this.commit());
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
      const moved: [string, Position][] = [];
      for (const [consumer, ranges] of batch.finished) {
        // The consumer may have been dropped, or the entry removed, while the node was answering.
        const position = this.positions.get(consumer);
        const present = ranges.filter(([seq]) => !this.removed.has(seq));
        if (position) moved.push([consumer, finish(position, present)]);
      }
      this.write(() => moved);
      batch.committed.resolve();
    } catch (error) {
      batch.committed.reject(error);
    }
  }

  private write(changes: () => [string, Position][]): void {
    const { sql, answers } = this;
    const written: [string, Position][] = [];
    answers.prune(this.slowest(Number.POSITIVE_INFINITY));
    sql.transaction(() => {
      for (let [consumer, position] of changes()) {
        while (this.removed.has(position.seq + 1)) position = finish(position, [[0, position.seq + 1]]);
        sql.run(UPSERT, consumer, position.start, position.seq, encodeDetails(position, answers.recentOf(consumer)));
        written.push([consumer, position]);
      }
    });
    for (const [consumer, position] of written) this.positions.set(consumer, position);
    this.onMoved();
  }
}
