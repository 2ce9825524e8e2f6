import type { BodyFiles } from "../bodies/body-files.ts";
import { decodeHead } from "../codec.ts";
import type { DeadLetter, Entry, EntrySummary, NewEntry } from "../entry.ts";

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
  body_file: string | null;
}

export interface DeadLetterRow extends SummaryRow {
  died_at: number;
  reason: string;
  consumer: string | null;
  status: number | null;
  expendable: number;
}

export function toSummary({ seq, id, at, bytes, head }: SummaryRow): EntrySummary {
  const { method, target, host, headers } = decodeHead(head);
  return { seq, id, at, bytes, method, target, host, headers };
}

/** The values of `body` and `body_file`. */
export function bodyColumns({ body }: NewEntry): [Uint8Array | null, string | null] {
  return body instanceof Uint8Array ? [body, null] : [null, body?.name ?? null];
}

export function toEntry(row: EntryRow, files: BodyFiles): Entry {
  const { seq, id, at, bytes, head } = row;
  const { method, target, host, headers, hasBody, isReplay } = decodeHead(head);
  const body = row.body_file === null ? (row.body ?? new Uint8Array()) : files.file(row.body_file, bytes - head.length);
  return { seq, id, at, method, target, host, headers, isReplay, body: hasBody ? body : undefined };
}

export function toDeadLetter(row: DeadLetterRow): DeadLetter {
  return {
    ...toSummary(row),
    diedAt: row.died_at,
    reason: row.reason,
    consumer: row.consumer ?? undefined,
    status: row.status ?? undefined,
    isExpendable: row.expendable === 1,
  };
}

export type Sized = Pick<SummaryRow, "seq" | "bytes">;

/** The `seq` of the row that takes the total past `mostBytes`, or of the last; 0 when there are none. */
export function endOfStep(rows: readonly Sized[], mostBytes: number): number {
  let through = 0;
  let bytes = 0;
  for (const row of rows) {
    if (bytes > mostBytes) break;
    through = row.seq;
    bytes += row.bytes;
  }
  return through;
}
