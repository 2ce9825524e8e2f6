import type { SQLInputValue } from "node:sqlite";
import type { Statements } from "../../base/statements.ts";
import type { DroppedLetters } from "../dropped-letters.ts";
import type { Cause, DeadLetter } from "../entry.ts";
import { isOverBudget, type Limits, type Page, type Totals } from "../log.ts";
import type { BodyReferences } from "./body-references.ts";
import type { Disk } from "./disk.ts";
import { type DeadLetterRow, type EntryRow, endOfStep, type Sized, toDeadLetter } from "./rows.ts";

const COLUMNS = "seq, id, at, bytes, died_at, reason, consumer, head, status, expendable";
const STEP_ROWS = 500;

interface Counted {
  id: string;
  bytes: number;
  expendable: number;
  body_file: string | null;
}

export class DeadLetters {
  /** Kept in step with the table, since every append asks. */
  readonly kept: Totals;
  readonly expendable: Totals;

  constructor(
    private readonly sql: Statements,
    private readonly disk: Disk,
    private readonly bodies: BodyReferences,
    private readonly limits: () => Limits,
    private readonly dropped: DroppedLetters,
  ) {
    const query = "SELECT count(*) AS entries, total(bytes) AS bytes FROM dead_letters WHERE expendable = ?";
    this.kept = { entries: 0, bytes: 0, ...sql.get<Totals>(query, 0) };
    this.expendable = { entries: 0, bytes: 0, ...sql.get<Totals>(query, 1) };
  }

  /** Copies an entry here. One that is here already stays as it is, unless it now must never be dropped. */
  add(seq: number, { reason, status, consumer, isExpendable = false }: Cause): void {
    const { sql } = this;
    const [replaced, added] = sql.transaction(() => [
      isExpendable ? [] : this.deleteRows("expendable = 1 AND id = (SELECT id FROM entries WHERE seq = ?)", seq),
      sql.all<Counted>(
        `INSERT OR IGNORE INTO dead_letters (id, at, bytes, head, body, body_file, died_at, reason, consumer, status, expendable)
         SELECT id, at, bytes, head, body, body_file, ?, ?, ?, ?, ? FROM entries
         WHERE seq = ? AND seq NOT IN (SELECT seq FROM removed) RETURNING bytes, expendable`,
        ...[Date.now(), reason, consumer ?? null, status ?? null, Number(isExpendable), seq],
      ),
    ]);
    this.count(replaced, -1);
    this.count(added, 1);
    this.dropWhile(() => isOverBudget(this.expendable, this.limits()), "budget");
  }

  /** Drops expendable letters to make up a shortfall of disk space, unless even all of them would not help. */
  free({ least, ample }: Disk["shortfall"]): boolean {
    const { bytes } = this.expendable;
    return bytes > least && this.dropWhile(() => this.expendable.bytes > bytes - ample, "storage");
  }

  delete(id: string): boolean {
    return this.deleteWhere("id = ?", id).length > 0;
  }

  /** Goes in steps, so that no request stalls. */
  async deleteAll(status: number | undefined): Promise<number> {
    const { sql } = this;
    const end = sql.get<{ seq: number | null }>("SELECT max(seq) AS seq FROM dead_letters")?.seq ?? 0;
    const query = "SELECT seq, bytes FROM dead_letters WHERE seq > ? AND seq <= ? ORDER BY seq LIMIT ?";
    let deleted = 0;
    for (let after = 0; ; ) {
      const through = endOfStep(sql.all<Sized>(query, after, end, STEP_ROWS), this.disk.deletionStepBytes);
      if (through === 0) return deleted;
      const only = status ?? null;
      deleted += this.deleteWhere(
        "seq > ? AND seq <= ? AND (? IS NULL OR status = ?)",
        after,
        through,
        only,
        only,
      ).length;
      after = through;
      await new Promise((resolve) => setImmediate(resolve));
    }
  }

  read(id: string): (EntryRow & DeadLetterRow) | undefined {
    return this.sql.get("SELECT * FROM dead_letters WHERE id = ?", id);
  }

  find(id: string): DeadLetter | undefined {
    const row = this.sql.get<DeadLetterRow>(`SELECT ${COLUMNS} FROM dead_letters WHERE id = ?`, id);
    return row && toDeadLetter(row);
  }

  list({ after, limit }: Page): DeadLetter[] {
    const query = `SELECT ${COLUMNS} FROM dead_letters WHERE seq > ? ORDER BY seq LIMIT ?`;
    return this.sql.all<DeadLetterRow>(query, after, limit).map(toDeadLetter);
  }

  /** Drops one step's worth at most, so a budget that was lowered is reached over several calls. */
  private dropWhile(isNeeded: () => boolean, why: "budget" | "storage"): boolean {
    let dropped = 0;
    for (; dropped < STEP_ROWS && isNeeded(); dropped++) {
      const [oldest] = this.deleteWhere("seq = (SELECT min(seq) FROM dead_letters WHERE expendable = 1)");
      if (!oldest) break;
      this.dropped.note(oldest.id, why);
    }
    return dropped > 0;
  }

  private deleteWhere(condition: string, ...values: SQLInputValue[]): Counted[] {
    const rows = this.disk.erase(() => this.deleteRows(condition, ...values));
    this.count(rows, -1);
    this.bodies.release(rows.map(({ body_file }) => body_file));
    return rows;
  }

  private deleteRows(condition: string, ...values: SQLInputValue[]): Counted[] {
    return this.sql.all(
      `DELETE FROM dead_letters WHERE ${condition} RETURNING id, bytes, expendable, body_file`,
      ...values,
    );
  }

  private count(rows: readonly Counted[], sign: 1 | -1): void {
    for (const { bytes, expendable } of rows) {
      const totals = expendable ? this.expendable : this.kept;
      totals.entries += sign;
      totals.bytes += sign * bytes;
    }
  }
}
