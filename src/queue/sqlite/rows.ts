import type { DatabaseSync, SQLInputValue, StatementSync } from "node:sqlite";
import { decodeHead } from "../codec.ts";
import type { DeadLetter, Entry, EntrySummary } from "../entry.ts";

/** Running totals up to some point in the log. */
export interface Sums {
  bytes: number;
  gets: number;
  deletes: number;
}

export interface SummaryRow {
  seq: number;
  id: string;
  at: number;
  bytes: number;
  head: string;
}

export interface EntryRow extends SummaryRow {
  body: Uint8Array | null;
}

export interface DeadLetterRow extends SummaryRow {
  died_at: number;
  reason: string;
  consumer: string | null;
}

/** A note's status when an operator skipped the entry before any node took it, and when it is dead for all. */
export const SKIPPED = 0;
export const BURIED = -1;

export function toSummary({ seq, id, at, bytes, head }: SummaryRow): EntrySummary {
  const { method, target, host, headers } = decodeHead(head);
  return { seq, id, at, bytes, method, target, host, headers };
}

export function toEntry({ seq, id, at, head, body }: EntryRow): Entry {
  const { method, target, host, headers, hasBody } = decodeHead(head);
  return { seq, id, at, method, target, host, headers, body: hasBody ? (body ?? new Uint8Array()) : undefined };
}

export function toDeadLetter(row: DeadLetterRow): DeadLetter {
  return { ...toSummary(row), diedAt: row.died_at, reason: row.reason, consumer: row.consumer ?? undefined };
}

/** Prepares each statement once. The rows come from our own schema, so their types are trusted. */
export class Statements {
  private readonly prepared = new Map<string, StatementSync>();

  constructor(readonly database: DatabaseSync) {}

  /** The number of rows changed. */
  run(sql: string, ...values: SQLInputValue[]): number {
    return Number(this.prepare(sql).run(...values).changes);
  }

  get<Row>(sql: string, ...values: SQLInputValue[]): Row | undefined {
    return this.prepare(sql).get(...values) as Row | undefined;
  }

  all<Row>(sql: string, ...values: SQLInputValue[]): Row[] {
    return this.prepare(sql).all(...values) as Row[];
  }

  transaction(work: () => void): void {
    this.run("BEGIN");
    try {
      work();
      this.run("COMMIT");
    } catch (error) {
      if (this.database.isTransaction) this.run("ROLLBACK");
      throw error;
    }
  }

  private prepare(sql: string): StatementSync {
    let statement = this.prepared.get(sql);
    if (!statement) {
      statement = this.database.prepare(sql);
      this.prepared.set(sql, statement);
    }
    return statement;
  }
}
