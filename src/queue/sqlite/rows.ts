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
export const DEAD = -1;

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
