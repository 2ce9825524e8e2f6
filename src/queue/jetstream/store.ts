import * as z from "zod/mini";
import { Unavailable } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { resourceOf } from "../../http/url.ts";
import { hashPath } from "../codec.ts";
import { DroppedLetters } from "../dropped-letters.ts";
import { type Cause, type DeadLetter, type EntrySummary, kindOf, type NewEntry, type NodeAnswer } from "../entry.ts";
import type { Cursor, Limits, Page, QueueLog, Totals } from "../log.ts";
import { type Flags, finish, firstAwaited, inherited, isDone, type Position } from "../position.ts";
import { type Answered, Answers } from "./answers.ts";
import { JetStreamCursor } from "./cursor.ts";
import { DeadLetters } from "./dead-letters.ts";
import { deleteDurable } from "./feed.ts";
import { noteAppended, noteUndelivered } from "./ids.ts";
import { Inspector } from "./inspector.ts";
import { decodeEntry, encodeEntry } from "./message.ts";
import { Positions } from "./positions.ts";
import { Quota } from "./quota.ts";
import type { Streams } from "./streams.ts";
import { Trimmer } from "./trimmer.ts";

const USUAL_MAX_PAYLOAD = 1024 * 1024;
/** What a message keeps free for the request's headers, and for what a dead letter adds. */
const HEAD_ROOM = 96 * 1024;
const DEATH_ROOM = 2048;
/** Each withdrawal in the midst of a backlog adds a range to the stored position, which must fit in a message. */
const MOST_RANGES = 5000;
const APPENDED = "appended";
const HOLD_BACK = "hold-back";

const holdBackRequest = z.object({ consumer: z.string(), seq: z.number() });

interface Options extends Limits {
  queueConcurrency?: number;
}

/** Part of the stored format: an entry's subject. */
function keyOf({ method, target }: Pick<NewEntry, "method" | "target">): string {
  return `${kindOf(method)}.${hashPath(resourceOf(target))}`;
}

/** The log in NATS JetStream, shared by any number of instances. */
export class JetStreamLog extends Inspector implements QueueLog {
  readonly shared = true;
  /** Until the node changes have been read, a node that looks active may be drained or deleted. */
  knowsNodes = (): boolean => true;
  private readonly answerStream: Answers;
  private readonly dropped: DroppedLetters;
  private readonly letters: DeadLetters;
  private readonly trimmer: Trimmer;
  private readonly quota: Quota;
  private readonly opened = new Map<string, JetStreamCursor>();
  private readonly appending = new Set<{ pathHash: number }>();

  static open(streams: Streams, options: () => Options, log: Log): JetStreamLog {
    const store = new JetStreamLog(streams, options, log);
    store.listen();
    store.quota.start();
    store.trimmer.schedule();
    return store;
  }

  private constructor(
    streams: Streams,
    private readonly options: () => Options,
    log: Log,
  ) {
    super(streams, new Positions(streams.state));
    this.answerStream = new Answers(streams.answers);
    this.dropped = new DroppedLetters(log);
    this.letters = new DeadLetters(streams, options, this.dropped);
    this.trimmer = new Trimmer(streams, this.cursors, log);
    this.quota = new Quota(streams, this.trimmer, this.letters, options, log);
  }

  get droppedLetters(): number {
    return this.dropped.count;
  }

  get knownPositions(): ReadonlyMap<string, Position> {
    return this.cursors.known;
  }

  get largestBody(): number {
    return this.maxPayload - Math.min(HEAD_ROOM, this.maxPayload / 4);
  }

  async append(entry: NewEntry): Promise<number> {
    const data = encodeEntry(entry);
    if (data.length + DEATH_ROOM > this.maxPayload) throw new Unavailable("the request does not fit in a NATS message");
    const pending = { pathHash: hashPath(resourceOf(entry.target)) };
    this.appending.add(pending);
    try {
      const expectAnswers = this.answerStream.expect();
      const seq = await this.quota.admit(data.length, () => this.publish(entry, data, entry.id));
      expectAnswers(seq);
      return seq;
    } finally {
      this.appending.delete(pending);
    }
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
    for (const { pathHash } of this.appending) if (pathHash === hash) return true;
    const latest = await Promise.all(["get", "set", "delete"].map((kind) => this.streams.log.last(`${kind}.${hash}`)));
    const seq = Math.max(...latest.map((stored) => stored?.seq ?? 0));
    if (seq === 0) return false;
    const positions = await this.cursors.readAll();
    if (firstAwaited(positions, seq) === seq) return true;
    // The latest was finished out of turn, so an earlier one may still wait.
    for (let from = firstAwaited(positions); from < seq; ) {
      const match = (await this.streams.log.first(from, `*.${hash}`))?.seq ?? seq;
      from = firstAwaited(positions, match);
      if (from === match) return true;
    }
    return false;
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

  async deadLetterForAll(seq: number, cause: Cause): Promise<"moved" | "accepted" | "already"> {
    const { answers, isDead } = await this.answerStream.read(seq);
    if (!isDead) {
      if (answers.some(({ isAccepted }) => isAccepted)) return "accepted";
      // The copy comes first, so that no crash can leave the entry in neither place.
      const entry = await this.letters.add(seq, cause);
      if (entry && !(await this.answerStream.markDead(seq))) {
        await this.letters.delete(entry.id);
        return "accepted";
      }
      if (!entry) return "already";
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

  async withdraw(consumer: string, entry: EntrySummary): Promise<"withdrawn" | "sending" | "gone"> {
    const { seq } = entry;
    const { log } = this.streams;
    const before = await this.cursors.read(consumer);
    if (!before || isDone(before, seq)) return "gone";
    if ((before.done?.length ?? 0) >= MOST_RANGES) {
      throw new Unavailable(`${MOST_RANGES} scattered entries are withdrawn already; let the backlog drain first`);
    }
    if (this.opened.get(consumer)?.listener?.holdBack(seq) === false) return "sending";
    const isHeldElsewhere = before.holder !== undefined && !this.opened.get(consumer)?.isClaimed;
    if (isHeldElsewhere && (await log.nats.ask(HOLD_BACK, JSON.stringify({ consumer, seq }))) === "false")
      return "sending";
    let wasWaiting = false;
    await this.cursors.change(consumer, (record) => {
      if (!record || isDone(record, seq)) return undefined;
      wasWaiting = true;
      return finish(record, [[seq, seq]]);
    });
    if (!wasWaiting) return "gone";
    await noteUndelivered(this.streams, entry);
    // Once a subject's last message is deleted, NATS 2.9 finds no earlier one as its last, which `holdsPath` needs.
    if ((await log.first(before.seq + 1, keyOf(entry)))?.seq === seq) await log.removeAt(seq);
    this.trimmer.schedule();
    return "withdrawn";
  }

  async replay(id: string): Promise<boolean> {
    const letter = await this.letters.locate(id);
    if (!letter) return false;
    const { stream, stored } = letter;
    const entry = { ...decodeEntry(stored), at: Date.now(), replyTo: undefined, isReplay: true };
    const data = encodeEntry(entry);
    const publish = (): Promise<number> => this.publish(entry, data, `${id}.${stream.name}.${stored.seq}`);
    // A letter that is never dropped counts against the limits already.
    await (stream === this.streams.dead ? publish() : this.quota.admit(data.length, publish));
    // By number, since the entry may already have died again.
    await stream.removeAt(stored.seq);
    return true;
  }

  deleteDeadLetter(id: string): Promise<boolean> {
    return this.letters.delete(id);
  }

  deleteDeadLetters(status?: number): Promise<number> {
    return this.letters.deleteAll(status);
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
    const { nats } = this.streams.log;
    this.cursors.onMoved = (record) => this.opened.get(record.consumer)?.noteMoved(record);
    this.cursors.listen();
    nats.listen(APPENDED, () => this.wakeReaders());
    nats.listen(HOLD_BACK, (message) => {
      const { consumer, seq } = holdBackRequest.parse(message.json());
      const cursor = this.opened.get(consumer);
      const isHeldBack = cursor?.listener?.holdBack(seq) ?? true;
      if (cursor?.isClaimed) message.respond(String(isHeldBack));
    });
  }

  private wakeReaders(): void {
    for (const cursor of this.opened.values()) cursor.noteAppend();
  }

  private get maxPayload(): number {
    return this.streams.log.nats.maxPayload ?? USUAL_MAX_PAYLOAD;
  }

  private async publish(entry: NewEntry, data: Uint8Array, msgID: string): Promise<number> {
    const { log } = this.streams;
    const seq = await log.append(keyOf(entry), data, msgID);
    noteAppended(this.streams, { id: entry.id, seq });
    // An instance that is sending several entries at once reads the log itself, so its feed would not wake it.
    if ((this.options().queueConcurrency ?? 1) > 1) {
      log.nats.broadcast(APPENDED);
      this.wakeReaders();
    }
    return seq;
  }

  private async discard(consumer: string, move: (last: number) => Promise<unknown>): Promise<number> {
    const { log, state } = this.streams;
    const depth = (await this.backlogs()).find((backlog) => backlog.consumer === consumer)?.depth ?? 0;
    const { last_seq } = await log.state();
    if (depth > 0) await state.put("discarded", String(last_seq));
    await move(last_seq);
    // If the consumer stays, its durable is made again, at the new position.
    await deleteDurable(log, consumer);
    await this.trimmer.trim(last_seq);
    return depth;
  }
}
