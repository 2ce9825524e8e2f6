import { Unavailable } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { hashPath } from "../codec.ts";
import { DroppedLetters } from "../dropped-letters.ts";
import type { ByKind, Cause, DeadLetter, EntrySummary, NewEntry, NodeAnswer } from "../entry.ts";
import type { Answered, Backlog, Cursor, Delivered, Fate, Limits, Page, QueueLog, Totals, Withdrawal } from "../log.ts";
import { type Flags, finish, inherited, type Position } from "../position.ts";
import { Answers } from "./answers.ts";
import { Appender } from "./appender.ts";
import { JetStreamCursor } from "./cursor.ts";
import { DeadLetters } from "./dead-letters.ts";
import { deleteDurable } from "./feed.ts";
import { Inspector } from "./inspector.ts";
import { decodeEntry } from "./message.ts";
import { Positions } from "./positions.ts";
import { Quota } from "./quota.ts";
import type { Streams } from "./streams.ts";
import { Trimmer } from "./trimmer.ts";
import { Withdrawals } from "./withdrawals.ts";

const APPENDED = "appended";

interface Options extends Limits {
  queueConcurrency?: number;
}

/** The log in NATS JetStream, shared by any number of instances. */
export class JetStreamLog implements QueueLog {
  readonly shared = true;
  /** Until the node changes have been read, a node that looks active may be drained or deleted. */
  knowsNodes = (): boolean => true;
  private readonly cursors: Positions;
  private readonly inspector: Inspector;
  private readonly answerStream: Answers;
  private readonly dropped: DroppedLetters;
  private readonly letters: DeadLetters;
  private readonly trimmer: Trimmer;
  private readonly quota: Quota;
  private readonly appender: Appender;
  private readonly withdrawals: Withdrawals;
  private readonly opened = new Map<string, JetStreamCursor>();

  static open(streams: Streams, options: () => Options, log: Log): JetStreamLog {
    const store = new JetStreamLog(streams, options, log);
    store.listen();
    store.quota.start();
    store.trimmer.schedule();
    return store;
  }

  private constructor(
    private readonly streams: Streams,
    private readonly options: () => Options,
    log: Log,
  ) {
    this.cursors = new Positions(streams.state);
    this.inspector = new Inspector(streams, this.cursors);
    this.answerStream = new Answers(streams.answers);
    this.dropped = new DroppedLetters(log);
    this.letters = new DeadLetters(streams, options, this.dropped);
    this.trimmer = new Trimmer(streams, this.cursors, log);
    this.quota = new Quota(streams, this.trimmer, this.letters, options, log);
    this.appender = new Appender(streams, this.quota, this.answerStream, () => this.announceAppend());
    this.withdrawals = new Withdrawals(streams, this.cursors, this.opened);
  }

  get droppedLetters(): number {
    return this.dropped.count;
  }

  get knownPositions(): ReadonlyMap<string, Position> {
    return this.cursors.known;
  }

  get largestBody(): number {
    return this.appender.largestBody;
  }

  append(entry: NewEntry): Promise<number> {
    return this.appender.append(entry);
  }

  async open(consumer: string, like?: string): Promise<Cursor> {
    if (!this.knowsNodes()) throw new Unavailable("NATS cannot be reached");
    const model = like === undefined ? undefined : await this.cursors.read(like);
    const { last_seq } = await this.streams.log.state();
    const position = {
      ...(model ? inherited(model, model.consumer) : { start: last_seq, seq: last_seq }),
      holder: undefined,
    };
    await this.cursors.change(consumer, (record) => (record ? undefined : position));
    const cursor = new JetStreamCursor(consumer, this.streams, this.cursors, () => this.trimmer.schedule());
    this.opened.set(consumer, cursor);
    return cursor;
  }

  drop(consumer: string): Promise<number> {
    this.opened.delete(consumer);
    return this.discard(consumer, () => this.cursors.remove(consumer));
  }

  clear(consumer: string): Promise<number> {
    return this.discard(consumer, (last) =>
      this.cursors.change(consumer, (record) =>
        record && record.seq < last ? { ...record, start: last, seq: last, done: undefined } : undefined,
      ),
    );
  }

  positions(): Promise<ReadonlyMap<string, Position>> {
    return this.cursors.bestEffort();
  }

  async setFlags(consumer: string, change: (position: Position) => Flags | undefined): Promise<boolean> {
    let hasChanged = false;
    await this.cursors.change(consumer, (record) => {
      const flags = record && change(record);
      hasChanged ||= flags !== undefined;
      return flags && { ...record, ...flags };
    });
    return hasChanged;
  }

  async holdsPath(path: string): Promise<boolean> {
    const hash = hashPath(path);
    return this.appender.holdsPath(hash) || this.inspector.holdsPath(hash);
  }

  async answers(seq: number): Promise<NodeAnswer[]> {
    return (await this.answerStream.read(seq)).answers;
  }

  addAnswer(seq: number, answer: NodeAnswer): Promise<Answered> {
    return this.answerStream.add(seq, answer);
  }

  async addDeadLetter(seq: number, cause: Cause): Promise<void> {
    await this.letters.add(seq, cause);
  }

  async deadLetterForAll(seq: number, cause: Cause): Promise<Fate> {
    const { answers, isDead } = await this.answerStream.read(seq);
    if (!isDead) {
      if (answers.some(({ isAccepted }) => isAccepted)) return "accepted";
      // The copy comes first, so that no crash can leave the entry in neither place.
      const entry = await this.letters.add(seq, cause);
      if (!entry) return "already";
      if (!(await this.answerStream.markDead(seq))) {
        await this.letters.delete(entry.id);
        return "accepted";
      }
    }
    await this.streams.state.put(`buried.${seq}`, "");
    await this.trimmer.passOver(new Set([seq]));
    this.trimmer.schedule();
    return isDead ? "already" : "moved";
  }

  async skip(consumer: string, seq: number, reason: string): Promise<void> {
    await this.letters.add(seq, { reason, consumer });
    await this.cursors.change(consumer, (record) => record && finish(record, [[seq, seq]]));
    this.trimmer.schedule();
  }

  async withdraw(consumer: string, entry: EntrySummary): Promise<Withdrawal> {
    const withdrawal = await this.withdrawals.withdraw(consumer, entry);
    if (withdrawal === "withdrawn") this.trimmer.schedule();
    return withdrawal;
  }

  async replay(id: string): Promise<boolean> {
    const letter = await this.letters.locate(id);
    if (!letter) return false;
    const { stream, stored } = letter;
    const entry = { ...decodeEntry(stored), at: Date.now(), replyTo: undefined, isReplay: true };
    await this.appender.replay(entry, `${id}.${stream.name}.${stored.seq}`, stream === this.streams.dead);
    // Not by id: if the entry has died again meanwhile, its new letter has the same one.
    await stream.removeAt(stored.seq);
    return true;
  }

  deleteDeadLetter(id: string): Promise<boolean> {
    return this.letters.delete(id);
  }

  deleteDeadLetters(status?: number): Promise<number> {
    return this.letters.deleteAll(status);
  }

  backlogs(): Promise<Backlog[]> {
    return this.inspector.backlogs();
  }

  countByKind(consumer: string): Promise<ByKind> {
    return this.inspector.countByKind(consumer);
  }

  entries(page: Page): Promise<EntrySummary[]> {
    return this.inspector.entries(page);
  }

  findEntry(id: string): Promise<EntrySummary | Delivered | undefined> {
    return this.inspector.findEntry(id);
  }

  deadLetters(page: Page): Promise<DeadLetter[]> {
    return this.letters.list(page);
  }

  findDeadLetter(id: string): Promise<DeadLetter | undefined> {
    return this.letters.find(id);
  }

  deadLetterTotals(): Promise<Totals> {
    return this.letters.totals();
  }

  async close(): Promise<void> {
    this.trimmer.stop();
  }

  private listen(): void {
    this.cursors.onMoved = (record) => this.opened.get(record.consumer)?.noteMoved(record);
    this.cursors.listen();
    this.streams.log.nats.listen(APPENDED, () => this.wakeReaders());
    this.withdrawals.listen();
  }

  /** With `--queue-concurrency`, a cursor reads the log itself instead of a NATS consumer, so nothing else wakes it. */
  private announceAppend(): void {
    if ((this.options().queueConcurrency ?? 1) <= 1) return;
    this.streams.log.nats.broadcast(APPENDED);
    this.wakeReaders();
  }

  private wakeReaders(): void {
    for (const cursor of this.opened.values()) cursor.noteAppend();
  }

  /** Runs `move`, which takes the consumer past the `last` entry, and resolves to the number that it had waiting. */
  private async discard(consumer: string, move: (last: number) => Promise<unknown>): Promise<number> {
    const { log, state } = this.streams;
    const depth = (await this.backlogs()).find((backlog) => backlog.consumer === consumer)?.depth ?? 0;
    const { last_seq } = await log.state();
    if (depth > 0) await state.put("discarded", String(last_seq));
    await move(last_seq);
    // If the consumer stays, its durable consumer in NATS is made again, at the new position.
    await deleteDurable(log, consumer);
    await this.trimmer.trim(last_seq);
    return depth;
  }
}
