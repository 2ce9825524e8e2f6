import type { Statements } from "../../base/statements.ts";
import type { ByKind, EntrySummary } from "../entry.ts";
import type { Backlog, Page, Totals } from "../log.ts";
import { countDone, firstAwaited, type Position } from "../position.ts";
import type { Tail } from "./appender.ts";
import type { Cursors } from "./cursors.ts";
import type { Removed } from "./removed.ts";
import { type SummaryRow, type Sums, toSummary } from "./rows.ts";

const SUMMARIES = "SELECT seq, id, at, bytes, head FROM entries";
const IS_PRESENT = "seq <= ? AND seq NOT IN (SELECT seq FROM removed)";

/** Works out what waits in the log. It changes nothing. */
export class Inspector {
  constructor(
    private readonly sql: Statements,
    private readonly cursors: Cursors,
    private readonly removed: Removed,
    private readonly tail: () => Tail,
  ) {}

  /** What the log holds past `seq`. */
  totalsAfter(seq: number): Totals {
    const removed = this.removed.totalsAfter(seq);
    return { entries: this.tail().seq - seq - removed.entries, bytes: this.sumsAfter(seq).bytes - removed.bytes };
  }

  backlog(consumer: string, position: Position): Backlog {
    let { entries, bytes } = this.totalsAfter(position.seq);
    entries -= countDone(position);
    for (const [first, last] of position.done ?? [])
      bytes -= this.sumsAfter(first - 1).bytes - this.sumsAfter(last).bytes;
    const [head] = this.waiting({ after: 0, limit: 1 }, new Map([[consumer, position]]));
    return { consumer, depth: entries, bytes, head, position };
  }

  countByKind(consumer: string): ByKind {
    const last = this.tail().seq;
    const seq = this.cursors.positions.get(consumer)?.seq ?? last;
    const { gets, deletes } = this.sumsAfter(seq);
    return { get: gets, set: last - seq - gets - deletes, delete: deletes };
  }

  waiting({ after, limit }: Page, positions = this.cursors.positions): EntrySummary[] {
    const entries: EntrySummary[] = [];
    const query = `${SUMMARIES} WHERE seq >= ? AND ${IS_PRESENT} ORDER BY seq LIMIT 1`;
    for (let seq = after; entries.length < limit && positions.size > 0; ) {
      const row = this.sql.get<SummaryRow>(query, firstAwaited(positions, seq + 1), this.tail().seq);
      if (!row) break;
      seq = row.seq;
      if (firstAwaited(positions, seq) === seq) entries.push(toSummary(row));
    }
    return entries;
  }

  find(id: string): EntrySummary | undefined {
    const rows = this.sql.all<SummaryRow>(`${SUMMARIES} WHERE id = ? AND ${IS_PRESENT}`, id, this.tail().seq);
    const row = rows.find(({ seq }) => firstAwaited(this.cursors.positions, seq) === seq);
    return row && toSummary(row);
  }

  holdsPath(hash: number): boolean {
    const query = "SELECT seq FROM entries WHERE path_hash = ? AND seq >= ? ORDER BY seq LIMIT 1";
    for (let seq = firstAwaited(this.cursors.positions); seq <= this.tail().seq; ) {
      const match = this.sql.get<{ seq: number }>(query, hash, seq)?.seq;
      if (match === undefined) break;
      seq = firstAwaited(this.cursors.positions, match);
      if (seq === match) return true;
    }
    return false;
  }

  private sumsAfter(seq: number): Sums {
    const tail = this.tail();
    const query =
      "SELECT bytes_before AS bytes, gets_before AS gets, deletes_before AS deletes FROM entries WHERE seq = ?";
    const before = (seq < tail.seq && this.sql.get<Sums>(query, seq + 1)) || tail;
    return { bytes: tail.bytes - before.bytes, gets: tail.gets - before.gets, deletes: tail.deletes - before.deletes };
  }
}
