import { messageOf } from "../../base/errors.ts";
import { type Log, sparingly } from "../../base/log.ts";
import { RecentMap } from "../../base/recent-map.ts";
import type { Statements } from "../../base/statements.ts";
import type { Disk } from "./disk.ts";
import { SKIPPED } from "./rows.ts";

const INTERVAL_MS = 250;
const STEP_ROWS = 2000;
const STEP_BYTES = 16 * 1024 * 1024;
const REMEMBERED_IDS = 20_000;

/** Deletes the entries that every consumer is done with and gives their space back, in steps that stall no request. */
export class Sweeper {
  private readonly delivered = new RecentMap<string, true>(REMEMBERED_IDS);
  private readonly mayWarn = sparingly();
  private discardedThrough = 0;
  private timer: ReturnType<typeof setTimeout> | undefined;
  private stopped = false;

  constructor(
    private readonly sql: Statements,
    private readonly disk: Disk,
    private readonly slowest: () => number,
    private readonly log: Log,
  ) {}

  wasDelivered(id: string): boolean {
    if (this.delivered.get(id)) return true;
    const query = `SELECT 1 FROM entries LEFT JOIN notes USING (seq)
      WHERE id = ? AND seq > ? AND seq <= ? AND ifnull(status, 200) > ${SKIPPED}`;
    return this.sql.get(query, id, this.discardedThrough, this.slowest()) !== undefined;
  }

  /** Entries up to here may be leaving because a backlog was discarded. */
  noteDiscarded(seq: number): void {
    this.discardedThrough = seq;
  }

  schedule(delay = INTERVAL_MS): void {
    if (!this.stopped) this.timer ??= setTimeout(() => this.sweep(), delay);
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.timer);
  }

  private sweep(): void {
    this.timer = undefined;
    try {
      const trimmed = this.trim();
      const isQuiet = trimmed === "nothing";
      if (trimmed === "some" || this.disk.shrink(!isQuiet)) this.schedule(1);
      else if (isQuiet) this.disk.emptyJournal();
      else this.schedule();
    } catch (error) {
      if (this.mayWarn()) this.log.error("cannot trim the queue", { reason: messageOf(error) });
      this.schedule(4 * INTERVAL_MS);
    }
  }

  private trim(): "nothing" | "some" | "all" {
    const { sql } = this;
    const slowest = this.slowest();
    const rows = sql.all<{ seq: number; id: string; bytes: number; status: number | null }>(
      "SELECT seq, id, bytes, status FROM entries LEFT JOIN notes USING (seq) WHERE seq <= ? ORDER BY seq LIMIT ?",
      slowest,
      STEP_ROWS,
    );
    let through = 0;
    let bytes = 0;
    for (const row of rows) {
      if (bytes > STEP_BYTES) break;
      through = row.seq;
      bytes += row.bytes;
      if (row.seq > this.discardedThrough && (row.status ?? 200) > SKIPPED) this.delivered.set(row.id, true);
    }
    if (through === 0) return "nothing";
    sql.transaction(() => {
      sql.run("DELETE FROM entries WHERE seq <= ?", through);
      sql.run("DELETE FROM notes WHERE seq <= ?", through);
      sql.run("DELETE FROM past_cursors WHERE seq <= ?", through);
    });
    return through < slowest ? "some" : "all";
  }
}
