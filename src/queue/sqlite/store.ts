import { join } from "node:path";
import type { DatabaseSync } from "node:sqlite";
import { ensureDataFolder } from "../../base/files.ts";
import type { Log } from "../../base/log.ts";
import { Mutex } from "../../base/mutex.ts";
import { Statements } from "../../base/statements.ts";
import { hashPath } from "../codec.ts";
import type { ByKind, DeadLetter, Entry, EntrySummary, NewEntry } from "../entry.ts";
import {
  type Backlog,
  type Cursor,
  type Limits,
  type Page,
  type Position,
  QUEUE_FILE,
  type QueueLog,
  type Totals,
} from "../log.ts";
import { Appender } from "./appender.ts";
import { Cursors } from "./cursors.ts";
import { openDatabase } from "./database.ts";
import { DeadLetters } from "./dead-letters.ts";
import { Disk } from "./disk.ts";
import { DEAD, type EntryRow, type SummaryRow, type Sums, toEntry, toSummary } from "./rows.ts";
import { Sweeper } from "./sweeper.ts";

const CACHED_ENTRIES = 1024;
const LARGEST_CACHED_BODY = 4096;
const SUMMARIES = "SELECT seq, id, at, bytes, head FROM entries";
const IS_WAITING = `seq > ? AND seq <= ? AND seq NOT IN (SELECT seq FROM notes WHERE status = ${DEAD})`;

/** The log in a SQLite file, for one process. */
export class SqliteLog implements QueueLog {
  readonly shared = false;
  readonly largestBody = Number.POSITIVE_INFINITY;
  private readonly sql: Statements;
  private readonly disk: Disk;
  private readonly cursors: Cursors;
  private readonly letters: DeadLetters;
  private readonly appender: Appender;
  private readonly sweeper: Sweeper;
  /** The newest entries, so that consumers that keep up read nothing back. */
  private readonly recent = new Array<Entry | undefined>(CACHED_ENTRIES);
  private idle: PromiseWithResolvers<void> | undefined;
  private readonly watchedSignals = new WeakSet<AbortSignal>();
  private readonly replays = new Mutex();

  static open(folder: string, limits: () => Limits, log: Log): SqliteLog {
    ensureDataFolder(folder);
    const path = join(folder, QUEUE_FILE);
    const store = new SqliteLog(openDatabase(path, log), path, limits, log);
    store.sweeper.schedule();
    return store;
  }

  private constructor(database: DatabaseSync, path: string, limits: () => Limits, log: Log) {
    this.sql = new Statements(database);
    this.disk = new Disk(database, path);
    this.letters = new DeadLetters(this.sql);
    this.sweeper = new Sweeper(this.sql, this.disk, () => this.slowest, log);
    this.cursors = new Cursors(this.sql, () => this.sweeper.schedule());
    this.appender = new Appender({
      sql: this.sql,
      disk: this.disk,
      limits,
      used: () => ({
        entries: this.last - this.slowest + this.letters.totals.entries,
        bytes: this.sumsAfter(this.slowest).bytes + this.letters.totals.bytes,
      }),
      shortestBacklog: () => this.last - Math.max(0, ...[...this.cursors.positions.values()].map(({ seq }) => seq)),
      onSynced: (entries) => {
        for (const entry of entries) {
          if ((entry.body?.length ?? 0) <= LARGEST_CACHED_BODY) this.recent[entry.seq % CACHED_ENTRIES] = entry;
        }
        this.wakeIdle();
      },
    });
  }

  append(entry: NewEntry): Promise<number> {
    return this.appender.append(entry);
  }

  async open(consumer: string, like?: string): Promise<Cursor> {
    const { positions } = this.cursors;
    if (!positions.has(consumer)) {
      this.cursors.place(consumer, positions.get(like ?? consumer) ?? { start: this.last, seq: this.last });
    }
    return {
      head: (signal) => this.head(consumer, signal),
      advance: (entry, status) => this.cursors.move(consumer, entry.seq, status),
      async release() {},
    };
  }

  async drop(consumer: string): Promise<number> {
    return this.discard(consumer, () => this.cursors.place(consumer, undefined));
  }

  async clear(consumer: string): Promise<number> {
    return this.discard(consumer, () => this.cursors.place(consumer, { start: this.last, seq: this.last }));
  }

  async positions(): Promise<ReadonlyMap<string, Position>> {
    return this.cursors.positions;
  }

  async firstAnswer(seq: number): Promise<number | undefined> {
    return this.cursors.firstAnswer(seq);
  }

  async holdsPath(path: string): Promise<boolean> {
    const hash = hashPath(path);
    if (this.appender.holdsPath(hash)) return true;
    const { slowest, last } = this;
    const query = "SELECT 1 FROM entries WHERE path_hash = ? AND seq > ? LIMIT 1";
    return slowest < last && this.sql.get(query, hash, slowest) !== undefined;
  }

  async deadLetter(seq: number, reason: string): Promise<boolean> {
    if (this.cursors.firstAnswer(seq) !== undefined) return false;
    let bytes = 0;
    this.sql.transaction(() => {
      bytes = this.letters.copy(seq, reason, undefined);
      this.cursors.note(seq, DEAD);
    });
    this.letters.count(bytes);
    return true;
  }

  async skip(consumer: string, seq: number, reason: string): Promise<void> {
    this.letters.count(this.letters.copy(seq, reason, consumer));
    await this.cursors.move(consumer, seq);
  }

  replay(id: string): Promise<boolean> {
    return this.replays.run(async () => {
      const entry = this.letters.read(id);
      // The letter goes only once its copy is safe, so a crash in between leaves both.
      if (entry) await this.appender.append({ ...entry, at: Date.now() }, () => this.letters.delete(id));
      return entry !== undefined;
    });
  }

  async deleteDeadLetter(id: string): Promise<boolean> {
    this.sweeper.schedule();
    return this.letters.delete(id);
  }

  async backlogs(): Promise<Backlog[]> {
    return [...this.cursors.positions.keys()].map((consumer) => this.backlog(consumer));
  }

  async countByKind(consumer: string): Promise<ByKind> {
    const position = this.cursors.positions.get(consumer)?.seq ?? this.last;
    const { gets, deletes } = this.sumsAfter(position);
    return { get: gets, set: this.last - position - gets - deletes, delete: deletes };
  }

  async entries({ after, limit }: Page): Promise<EntrySummary[]> {
    return this.waiting({ after: Math.max(after, this.slowest), limit });
  }

  async findEntry(id: string): Promise<EntrySummary | "delivered" | undefined> {
    const row = this.sql.get<SummaryRow>(`${SUMMARIES} WHERE id = ? AND ${IS_WAITING}`, id, this.slowest, this.last);
    if (row) return toSummary(row);
    return this.sweeper.wasDelivered(id) ? "delivered" : undefined;
  }

  async deadLetters(page: Page): Promise<DeadLetter[]> {
    return this.letters.list(page);
  }

  async findDeadLetter(id: string): Promise<DeadLetter | undefined> {
    return this.letters.find(id);
  }

  async deadLetterTotals(): Promise<Totals> {
    return { ...this.letters.totals };
  }

  async close(): Promise<void> {
    await this.appender.settled();
    this.cursors.commit();
    this.sweeper.stop();
    this.disk.close();
    this.sql.database.close();
  }

  private get last(): number {
    return this.appender.tail.seq;
  }

  private get slowest(): number {
    return this.cursors.slowest(this.last);
  }

  private discard(consumer: string, move: () => void): number {
    const { depth } = this.backlog(consumer);
    const { slowest } = this;
    move();
    if (this.slowest > slowest) this.sweeper.noteDiscarded(this.slowest);
    return depth;
  }

  private async head(consumer: string, signal: AbortSignal): Promise<Entry | undefined> {
    while (!signal.aborted) {
      const seq = (this.cursors.positions.get(consumer)?.seq ?? this.last) + 1;
      if (seq > this.last) await this.nextAppend(signal);
      else if (this.cursors.noteOn(seq) === DEAD) await this.cursors.move(consumer, seq);
      else return this.read(seq);
    }
    return undefined;
  }

  private read(seq: number): Entry {
    const cached = this.recent[seq % CACHED_ENTRIES];
    if (cached?.seq === seq) return cached;
    const row = this.sql.get<EntryRow>("SELECT seq, id, at, bytes, head, body FROM entries WHERE seq = ?", seq);
    if (!row) throw new Error(`entry ${seq} is missing from the queue`);
    return toEntry(row);
  }

  private nextAppend(signal: AbortSignal): Promise<void> {
    if (!this.watchedSignals.has(signal)) signal.addEventListener("abort", () => this.wakeIdle());
    this.watchedSignals.add(signal);
    this.idle ??= Promise.withResolvers();
    return this.idle.promise;
  }

  private wakeIdle(): void {
    this.idle?.resolve();
    this.idle = undefined;
  }

  private waiting({ after, limit }: Page): EntrySummary[] {
    const query = `${SUMMARIES} WHERE ${IS_WAITING} ORDER BY seq LIMIT ?`;
    return this.sql.all<SummaryRow>(query, after, this.last, limit).map(toSummary);
  }

  private sumsAfter(position: number): Sums {
    const { tail } = this.appender;
    const query =
      "SELECT bytes_before AS bytes, gets_before AS gets, deletes_before AS deletes FROM entries WHERE seq = ?";
    const before = (position < tail.seq && this.sql.get<Sums>(query, position + 1)) || tail;
    return { bytes: tail.bytes - before.bytes, gets: tail.gets - before.gets, deletes: tail.deletes - before.deletes };
  }

  private backlog(consumer: string): Backlog {
    const position = this.cursors.positions.get(consumer)?.seq ?? this.last;
    const dead = this.sql.get<Totals>(
      `SELECT count(*) AS entries, total(bytes) AS bytes FROM notes CROSS JOIN entries USING (seq)
       WHERE notes.seq > ? AND status = ${DEAD}`,
      position,
    );
    return {
      consumer,
      depth: this.last - position - (dead?.entries ?? 0),
      bytes: this.sumsAfter(position).bytes - (dead?.bytes ?? 0),
      head: this.waiting({ after: position, limit: 1 })[0],
    };
  }
}
