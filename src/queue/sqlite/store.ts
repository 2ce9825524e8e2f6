import { join } from "node:path";
import type { DatabaseSync } from "node:sqlite";
import { ensureDataFolder } from "../../base/files.ts";
import type { Log } from "../../base/log.ts";
import { Mutex } from "../../base/mutex.ts";
import { RecentMap } from "../../base/recent-map.ts";
import { Statements } from "../../base/statements.ts";
import { BodyFiles } from "../bodies/body-files.ts";
import { hashPath } from "../codec.ts";
import { DroppedLetters } from "../dropped-letters.ts";
import type { ByKind, Cause, DeadLetter, EntrySummary, NewEntry, NodeAnswer } from "../entry.ts";
import {
  type Answered,
  type Backlog,
  type Cursor,
  type Delivered,
  type Fate,
  type Limits,
  type Page,
  QUEUE_FILE,
  type QueueLog,
  sumOf,
  type Totals,
  type Withdrawal,
} from "../log.ts";
import { type Flags, inherited, isDone, type Position } from "../position.ts";
import { Answers } from "./answers.ts";
import { Appender } from "./appender.ts";
import { BodyReferences } from "./body-references.ts";
import { SqliteCursor } from "./cursor.ts";
import { Cursors } from "./cursors.ts";
import { openDatabase } from "./database.ts";
import { DeadLetters } from "./dead-letters.ts";
import { Disk } from "./disk.ts";
import { Inspector } from "./inspector.ts";
import { Reader } from "./reader.ts";
import { Removed } from "./removed.ts";
import { toEntry } from "./rows.ts";
import { Sweeper } from "./sweeper.ts";

const REMEMBERED_IDS = 20_000;

/** The log in a SQLite file, for one process. */
export class SqliteLog implements QueueLog {
  readonly shared = false;
  readonly largestBody = Number.POSITIVE_INFINITY;
  readonly bodies: BodyFiles;
  private readonly sql: Statements;
  private readonly disk: Disk;
  private readonly references: BodyReferences;
  private readonly answerTable: Answers;
  private readonly removed: Removed;
  private readonly cursors: Cursors;
  private readonly dropped: DroppedLetters;
  private readonly letters: DeadLetters;
  private readonly appender: Appender;
  private readonly reader: Reader;
  private readonly inspector: Inspector;
  private readonly sweeper: Sweeper;
  private readonly opened = new Map<string, Cursor>();
  /** The status of each recent delivery. */
  private readonly delivered = new RecentMap<string, number>(REMEMBERED_IDS);
  private readonly replays = new Mutex();

  static open(folder: string, limits: () => Limits, log: Log): SqliteLog {
    ensureDataFolder(folder);
    const store = new SqliteLog(openDatabase(join(folder, QUEUE_FILE), log), folder, limits, log);
    store.references.sweep();
    store.sweeper.schedule();
    return store;
  }

  private constructor(database: DatabaseSync, folder: string, limits: () => Limits, log: Log) {
    const sql = new Statements(database);
    const disk = new Disk(database, join(folder, QUEUE_FILE));
    const slowest = (): number => this.cursors.slowest(this.last);
    this.sql = sql;
    this.disk = disk;
    this.bodies = new BodyFiles(folder, log);
    this.references = new BodyReferences(sql, disk, this.bodies);
    this.answerTable = new Answers(sql);
    this.removed = new Removed(sql);
    this.dropped = new DroppedLetters(log);
    this.letters = new DeadLetters(sql, disk, this.references, limits, this.dropped);
    this.sweeper = new Sweeper({ sql, disk, bodies: this.references, letters: this.letters, slowest, log });
    this.cursors = new Cursors(sql, this.answerTable, this.removed, () => this.sweeper.schedule());
    this.inspector = new Inspector(sql, this.cursors, this.removed, () => this.appender.tail);
    this.reader = new Reader(sql, this.bodies, this.cursors);
    this.appender = new Appender({
      sql,
      disk,
      limits,
      used: () => sumOf(this.inspector.totalsAfter(slowest()), this.letters.kept),
      dead: () => this.letters.kept,
      onDiskFull: () => this.sweeper.schedule(),
      shortestBacklog: () => this.last - this.cursors.fastest,
      onSynced: (entries) => this.reader.onSynced(entries),
    });
  }

  get droppedLetters(): number {
    return this.dropped.count;
  }

  get knownPositions(): ReadonlyMap<string, Position> {
    return this.cursors.positions;
  }

  append(entry: NewEntry): Promise<number> {
    return this.appender.append(entry);
  }

  async open(consumer: string, like?: string): Promise<Cursor> {
    const { cursors, removed, reader } = this;
    if (!cursors.positions.has(consumer)) {
      const model = like && cursors.positions.get(like);
      cursors.place(consumer, model ? inherited(model, like) : { start: this.last, seq: this.last });
    }
    const cursor = new SqliteCursor(consumer, {
      cursors,
      removed,
      reader,
      last: () => this.last,
      onDelivered: (id, status) => this.delivered.set(id, status),
    });
    this.opened.set(consumer, cursor);
    return cursor;
  }

  async drop(consumer: string): Promise<number> {
    const position = this.cursors.positions.get(consumer);
    if (!position) return 0;
    const { depth } = this.inspector.backlog(consumer, position);
    this.cursors.remove(consumer);
    this.opened.delete(consumer);
    return depth;
  }

  async clear(consumer: string): Promise<number> {
    const position = this.cursors.positions.get(consumer);
    if (!position) return 0;
    const { depth } = this.inspector.backlog(consumer, position);
    this.cursors.place(consumer, { ...position, start: this.last, seq: this.last, done: undefined });
    this.tellWorkers();
    return depth;
  }

  async skip(consumer: string, seq: number, reason: string): Promise<void> {
    this.letters.add(seq, { reason, consumer });
    await this.cursors.finish(consumer, seq);
    this.tellWorkers();
  }

  async withdraw(consumer: string, { seq }: EntrySummary): Promise<Withdrawal> {
    if (this.isGone(consumer, seq)) return "gone";
    if (this.opened.get(consumer)?.listener?.holdBack(seq) === false) return "sending";
    this.remove(seq);
    // The operator is about to hear that the entry will never be sent, so a power cut must not bring it back.
    await this.disk.sync();
    return "withdrawn";
  }

  async positions(): Promise<ReadonlyMap<string, Position>> {
    return this.cursors.positions;
  }

  async setFlags(consumer: string, change: (position: Position) => Flags | undefined): Promise<boolean> {
    const position = this.cursors.positions.get(consumer);
    const flags = position && change(position);
    if (flags) this.cursors.place(consumer, { ...position, ...flags });
    return flags !== undefined;
  }

  async holdsPath(path: string): Promise<boolean> {
    const hash = hashPath(path);
    return this.appender.holdsPath(hash) || this.inspector.holdsPath(hash);
  }

  async answers(seq: number): Promise<NodeAnswer[]> {
    return this.answerTable.to(seq);
  }

  async addAnswer(seq: number, answer: NodeAnswer): Promise<Answered> {
    return { answers: this.answerTable.add(seq, answer), isDead: this.removed.has(seq) };
  }

  async addDeadLetter(seq: number, cause: Cause): Promise<void> {
    this.letters.add(seq, cause);
  }

  async deadLetterForAll(seq: number, cause: Cause): Promise<Fate> {
    if (this.answerTable.to(seq).some(({ isAccepted }) => isAccepted)) return "accepted";
    if (this.removed.has(seq) || seq <= this.cursors.slowest(this.last)) return "already";
    // The copy comes first, so that no crash can leave the entry in neither place.
    this.letters.add(seq, cause);
    this.remove(seq);
    return "moved";
  }

  replay(id: string): Promise<boolean> {
    return this.replays.run(async () => {
      const row = this.letters.read(id);
      if (!row) return false;
      const entry = { ...toEntry(row, this.bodies), at: Date.now(), isReplay: true };
      // The letter goes only once its copy is safe, so a crash in between leaves both.
      const replay = { isCounted: !row.expendable, onSynced: () => this.letters.delete(id) };
      await this.references.pin(row.body_file, () => this.appender.append(entry, replay));
      return true;
    });
  }

  async deleteDeadLetter(id: string): Promise<boolean> {
    this.sweeper.schedule();
    return this.letters.delete(id);
  }

  deleteDeadLetters(status?: number): Promise<number> {
    return this.replays.run(() => this.letters.deleteAll(status)).finally(() => this.sweeper.schedule());
  }

  async backlogs(): Promise<Backlog[]> {
    return [...this.cursors.positions].map(([consumer, position]) => this.inspector.backlog(consumer, position));
  }

  async countByKind(consumer: string): Promise<ByKind> {
    return this.inspector.countByKind(consumer);
  }

  async entries(page: Page): Promise<EntrySummary[]> {
    return this.inspector.waiting(page);
  }

  async findEntry(id: string): Promise<EntrySummary | Delivered | undefined> {
    const status = this.delivered.get(id);
    return this.inspector.find(id) ?? (status === undefined ? undefined : { status });
  }

  async deadLetters(page: Page): Promise<DeadLetter[]> {
    return this.letters.list(page);
  }

  async findDeadLetter(id: string): Promise<DeadLetter | undefined> {
    return this.letters.find(id);
  }

  async deadLetterTotals(): Promise<Totals> {
    return sumOf(this.letters.kept, this.letters.expendable);
  }

  async close(): Promise<void> {
    await this.replays.run(() => this.appender.settled());
    this.cursors.commit();
    this.sweeper.stop();
    await this.references.settled();
    this.disk.close();
    this.sql.database.close();
  }

  private get last(): number {
    return this.appender.tail.seq;
  }

  private isGone(consumer: string, seq: number): boolean {
    const position = this.cursors.positions.get(consumer);
    return !position || isDone(position, seq) || this.removed.has(seq);
  }

  /** Has each worker let go of the entries that no longer wait for it. */
  private tellWorkers(): void {
    for (const [consumer, { listener }] of this.opened) listener?.onGone((seq) => this.isGone(consumer, seq));
  }

  /** Erases an entry in the midst of the log, so that no consumer gets it. */
  private remove(seq: number): void {
    let file: string | null = null;
    const removal = (): void => {
      file = this.removed.add(seq);
    };
    this.disk.erase(() => this.cursors.afterRemoving(removal));
    this.references.release([file]);
    this.tellWorkers();
  }
}
