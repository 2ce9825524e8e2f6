import type { Statements } from "../../base/statements.ts";
import type { Position } from "../log.ts";
import { DEAD, SKIPPED } from "./rows.ts";

interface Move {
  consumer: string;
  seq: number;
  /** The node's answer; undefined when the entry is passed over. */
  status: number | undefined;
  resolve(firstAnswer: number | undefined): void;
  reject(error: unknown): void;
}

/** Where each consumer stands, and how each entry was first answered. Memory follows the table only after a commit. */
export class Cursors {
  readonly positions = new Map<string, Position>();
  private past: Position[];
  private moves: Move[] = [];
  /** The highest `seq` in the `notes` table. Nearly every delivery is past it, and so needs no query. */
  private lastNoted: number;

  constructor(
    private readonly sql: Statements,
    private readonly onMoved: () => void,
  ) {
    for (const { consumer, start, seq } of sql.all<Position & { consumer: string }>("SELECT * FROM cursors")) {
      this.positions.set(consumer, { start, seq });
    }
    this.past = sql.all<Position>("SELECT * FROM past_cursors");
    this.lastNoted = sql.get<{ seq: number | null }>("SELECT max(seq) AS seq FROM notes")?.seq ?? 0;
  }

  /** Everything up to here is done with. With no consumer, that is the whole log, up to `tail`. */
  slowest(tail: number): number {
    let slowest = tail;
    for (const { seq } of this.positions.values()) slowest = Math.min(slowest, seq);
    return slowest;
  }

  /** Without a position, the consumer is removed. */
  place(consumer: string, position: Position | undefined): void {
    const { sql } = this;
    const old = this.positions.get(consumer);
    sql.transaction(() => {
      if (old && old.seq > old.start) sql.run("INSERT INTO past_cursors VALUES (?, ?)", old.start, old.seq);
      if (position) sql.run("INSERT OR REPLACE INTO cursors VALUES (?, ?, ?)", consumer, position.start, position.seq);
      else sql.run("DELETE FROM cursors WHERE consumer = ?", consumer);
    });
    if (position) this.positions.set(consumer, position);
    else this.positions.delete(consumer);
    this.past = sql.all<Position>("SELECT * FROM past_cursors");
    this.onMoved();
  }

  /** Moves that fall in one turn of the event loop share a commit. It is not synced: a power cut only repeats. */
  move(consumer: string, seq: number, status?: number): Promise<number | undefined> {
    return new Promise((resolve, reject) => {
      if (this.moves.push({ consumer, seq, status, resolve, reject }) === 1) setImmediate(() => this.commit());
    });
  }

  noteOn(seq: number): number | undefined {
    if (seq > this.lastNoted) return undefined;
    return this.sql.get<{ status: number }>("SELECT status FROM notes WHERE seq = ?", seq)?.status;
  }

  note(seq: number, status: number): void {
    this.sql.run("INSERT OR REPLACE INTO notes VALUES (?, ?)", seq, status);
    this.lastNoted = Math.max(this.lastNoted, seq);
  }

  firstAnswer(seq: number): number | undefined {
    const noted = this.noteOn(seq);
    if (noted !== undefined) return noted === DEAD || noted === SKIPPED ? undefined : noted;
    const hasPassed = (position: Position): boolean => position.start < seq && seq <= position.seq;
    for (const position of this.positions.values()) if (hasPassed(position)) return 200;
    return this.past.some(hasPassed) ? 200 : undefined;
  }

  commit(): void {
    const { moves } = this;
    if (moves.length === 0) return;
    this.moves = [];
    const before = new Map(this.positions);
    const answers: (number | undefined)[] = [];
    try {
      this.sql.transaction(() => {
        for (const move of moves) answers.push(this.apply(move));
      });
    } catch (error) {
      for (const [consumer, position] of before) this.positions.set(consumer, position);
      for (const { reject } of moves) reject(error);
      return;
    }
    for (const [index, { resolve }] of moves.entries()) resolve(answers[index]);
    this.onMoved();
  }

  private apply({ consumer, seq, status }: Move): number | undefined {
    const position = this.positions.get(consumer);
    // The entry was skipped, or the consumer dropped, while the node was answering.
    if (!position || position.seq >= seq) return undefined;
    const first = this.firstAnswer(seq);
    const noted = this.noteOn(seq);
    if (first === undefined && noted !== DEAD) {
      const isUsual = status !== undefined && status < 300;
      if (!isUsual || noted !== undefined) this.note(seq, isUsual ? 200 : (status ?? SKIPPED));
    }
    this.sql.run("UPDATE cursors SET seq = ? WHERE consumer = ?", seq, consumer);
    this.positions.set(consumer, { start: position.start, seq });
    return first;
  }
}
