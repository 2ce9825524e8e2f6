import type { Statements } from "../../base/statements.ts";
import { decodeHead } from "../codec.ts";
import type { Totals } from "../log.ts";

/** Entries in the midst of the log that no consumer gets: those that were withdrawn, or died for all. */
export class Removed {
  /** The highest `seq` in the table. Nearly every entry is past it, and so needs no query. */
  private last: number;
  private counted: { after: number; totals: Totals } | undefined;

  constructor(private readonly sql: Statements) {
    this.last = sql.get<{ seq: number | null }>("SELECT max(seq) AS seq FROM removed")?.seq ?? 0;
  }

  has(seq: number): boolean {
    return seq <= this.last && this.sql.get("SELECT 1 FROM removed WHERE seq = ?", seq) !== undefined;
  }

  totalsAfter(after: number): Totals {
    if (after >= this.last) return { entries: 0, bytes: 0 };
    if (this.counted?.after === after) return this.counted.totals;
    const query = "SELECT count(*) AS entries, total(bytes) AS bytes FROM removed WHERE seq > ?";
    this.counted = { after, totals: { entries: 0, bytes: 0, ...this.sql.get<Totals>(query, after) } };
    return this.counted.totals;
  }

  /** In a transaction: erases all of the request but its method, and gives the name of its body file, if any. */
  add(seq: number): string | null {
    const { sql } = this;
    const row = sql.get<{ head: string; bytes: number; body_file: string | null }>(
      "SELECT head, bytes, body_file FROM entries WHERE seq = ?",
      seq,
    );
    if (!row) return null;
    const head = JSON.stringify({ method: decodeHead(row.head).method });
    sql.run("UPDATE entries SET head = ?, path_hash = 0, body = NULL, body_file = NULL WHERE seq = ?", head, seq);
    sql.run("INSERT OR IGNORE INTO removed VALUES (?, ?)", seq, row.bytes);
    this.last = Math.max(this.last, seq);
    this.counted = undefined;
    return row.body_file;
  }
}
