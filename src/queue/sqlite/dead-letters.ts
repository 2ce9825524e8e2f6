import type { Statements } from "../../base/statements.ts";
import type { DeadLetter, Entry } from "../entry.ts";
import type { Page, Totals } from "../log.ts";
import { type DeadLetterRow, type EntryRow, toDeadLetter, toEntry } from "./rows.ts";

const COLUMNS = "seq, id, at, bytes, died_at, reason, consumer, head";

export class DeadLetters {
  /** Kept in step by `count`, since every append asks for it. */
  readonly totals: Totals;

  constructor(private readonly sql: Statements) {
    const totals = sql.get<Totals>("SELECT count(*) AS entries, total(bytes) AS bytes FROM dead_letters");
    this.totals = { entries: 0, bytes: 0, ...totals };
  }

  /** Copies an entry here, and gives its size; 0 when it is here already. Call `count` once that is committed. */
  copy(seq: number, reason: string, consumer: string | undefined): number {
    const rows = this.sql.all<{ bytes: number }>(
      `INSERT OR IGNORE INTO dead_letters (id, at, bytes, died_at, reason, consumer, head, body)
       SELECT id, at, bytes, ?, ?, ?, head, body FROM entries WHERE seq = ? RETURNING bytes`,
      Date.now(),
      reason,
      consumer ?? null,
      seq,
    );
    return rows[0]?.bytes ?? 0;
  }

  /** For a letter of this size that came, or with a negative size, went. */
  count(bytes: number): void {
    this.totals.entries += Math.sign(bytes);
    this.totals.bytes += bytes;
  }

  delete(id: string): boolean {
    const [row] = this.sql.all<{ bytes: number }>("DELETE FROM dead_letters WHERE id = ? RETURNING bytes", id);
    if (row) this.count(-row.bytes);
    return row !== undefined;
  }

  read(id: string): Entry | undefined {
    const row = this.sql.get<EntryRow>("SELECT * FROM dead_letters WHERE id = ?", id);
    return row && toEntry(row);
  }

  find(id: string): DeadLetter | undefined {
    const row = this.sql.get<DeadLetterRow>(`SELECT ${COLUMNS} FROM dead_letters WHERE id = ?`, id);
    return row && toDeadLetter(row);
  }

  list({ after, limit }: Page): DeadLetter[] {
    const query = `SELECT ${COLUMNS} FROM dead_letters WHERE seq > ? ORDER BY seq LIMIT ?`;
    return this.sql.all<DeadLetterRow>(query, after, limit).map(toDeadLetter);
  }
}
