import { Unavailable } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { resourceOf } from "../../http/url.ts";
import { hashPath } from "../codec.ts";
import { kindOf, type NewEntry } from "../entry.ts";
import type { Cursor, Limits, Position, QueueLog } from "../log.ts";
import { JetStreamCursor } from "./cursor.ts";
import { deleteDurable } from "./feed.ts";
import { Inspector, isEntryId, slowestOf } from "./inspector.ts";
import { decodeEntry, encodeEntry } from "./message.ts";
import { Positions } from "./positions.ts";
import { Quota } from "./quota.ts";
import { DEAD, firstAnswerTo, type Streams } from "./streams.ts";

const USUAL_MAX_PAYLOAD = 1024 * 1024;
/** What a message keeps free for the request's headers, and for what a dead letter adds. */
const HEAD_ROOM = 96 * 1024;
const DEATH_ROOM = 2048;
const LONGEST_REASON = 300;

/** The log in NATS JetStream, shared by any number of instances. */
export class JetStreamLog extends Inspector implements QueueLog {
  readonly shared = true;
  /** Until the node changes have been read, a node that looks active may be drained or deleted. */
  knowsNodes = (): boolean => true;
  private readonly quota: Quota;
  private readonly opened = new Map<string, JetStreamCursor>();
  private readonly appending = new Set<{ pathHash: number }>();

  static open(streams: Streams, limits: () => Limits, log: Log): JetStreamLog {
    const store = new JetStreamLog(streams, limits, log);
    store.cursors.onMovedElsewhere = (consumer, seq) => store.opened.get(consumer)?.noteMovedElsewhere(seq);
    store.cursors.listen();
    store.quota.start();
    return store;
  }

  private constructor(streams: Streams, limits: () => Limits, log: Log) {
    super(streams, new Positions(streams.state));
    this.quota = new Quota(streams, this.cursors, limits, log);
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
      return await this.quota.admit(data.length, () => this.publish(entry, data, entry.id));
    } finally {
      this.appending.delete(pending);
    }
  }

  async open(consumer: string, like?: string): Promise<Cursor> {
    if (!this.knowsNodes()) throw new Unavailable("NATS cannot be reached");
    const model = like === undefined ? undefined : await this.cursors.read(like);
    const { last_seq } = await this.streams.log.state();
    const { start, seq } = model ?? { start: last_seq, seq: last_seq };
    await this.cursors.change(consumer, (record) => (record ? undefined : { start, seq }));
    const cursor = new JetStreamCursor(consumer, this.streams, this.cursors, () => this.quota.trimSoon());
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
        record && record.seq < last ? { ...record, start: last, seq: last } : undefined,
      ),
    );
  }

  positions(): Promise<ReadonlyMap<string, Position>> {
    return this.cursors.bestEffort();
  }

  async firstAnswer(seq: number): Promise<number | undefined> {
    const status = await firstAnswerTo(this.streams, seq);
    return status === DEAD ? undefined : status;
  }

  async holdsPath(path: string): Promise<boolean> {
    const hash = hashPath(path);
    for (const { pathHash } of this.appending) if (pathHash === hash) return true;
    const latest = await Promise.all(["get", "set", "delete"].map((kind) => this.streams.log.last(`${kind}.${hash}`)));
    const seq = Math.max(...latest.map((stored) => stored?.seq ?? 0));
    return seq > 0 && seq > slowestOf(await this.cursors.readAll());
  }

  async deadLetter(seq: number, reason: string): Promise<boolean> {
    const { answers, state, dead } = this.streams;
    const earlier = await firstAnswerTo(this.streams, seq);
    if (earlier !== undefined) return earlier === DEAD;
    // The copy comes first, so that no crash can leave the entry in neither place.
    const id = await this.copyToDeadLetters(seq, reason, undefined);
    await answers.put(String(seq), String(DEAD));
    const isDead = (await firstAnswerTo(this.streams, seq)) === DEAD;
    if (isDead) await state.put(`buried.${seq}`, "");
    else if (id !== undefined) await dead.remove(id);
    return isDead;
  }

  async skip(consumer: string, seq: number, reason: string): Promise<void> {
    await this.copyToDeadLetters(seq, reason, consumer);
    await this.cursors.change(consumer, (record) => (record && record.seq < seq ? { ...record, seq } : undefined));
    this.quota.trimSoon();
  }

  async replay(id: string): Promise<boolean> {
    const { dead } = this.streams;
    const letter = isEntryId(id) && (await dead.last(id));
    if (!letter) return false;
    const entry = { ...decodeEntry(letter), at: Date.now(), replyTo: undefined };
    await this.publish(entry, encodeEntry(entry), `${id}.${letter.seq}`);
    // By number, since the entry may already have died again.
    await dead.removeAt(letter.seq);
    return true;
  }

  async deleteDeadLetter(id: string): Promise<boolean> {
    return isEntryId(id) && this.streams.dead.remove(id);
  }

  async close(): Promise<void> {
    this.quota.stop();
  }

  private get maxPayload(): number {
    return this.streams.log.nats.maxPayload ?? USUAL_MAX_PAYLOAD;
  }

  private async publish(entry: NewEntry, data: Uint8Array, msgID: string): Promise<number> {
    const { log, ids } = this.streams;
    const { seq, duplicate } = await log.put(`${kindOf(entry.method)}.${hashPath(resourceOf(entry.target))}`, data, {
      msgID,
    });
    // Some NATS versions call a message a duplicate while its first copy is still undecided.
    const stored = duplicate && seq > 0 ? await log.at(seq) : undefined;
    if (seq === 0 || (stored && decodeEntry(stored).id !== entry.id))
      throw new Unavailable("NATS did not confirm the entry");
    log.nats.live?.publish(ids.subject(entry.id), String(seq));
    return seq;
  }

  private async copyToDeadLetters(
    seq: number,
    reason: string,
    consumer: string | undefined,
  ): Promise<string | undefined> {
    const { log, dead, ids } = this.streams;
    const stored = await log.at(seq);
    if (!stored) return undefined;
    const entry = decodeEntry(stored);
    await dead.put(
      entry.id,
      encodeEntry(entry, { reason: reason.slice(0, LONGEST_REASON), diedAt: Date.now(), consumer }),
    );
    await ids.put(`${entry.id}.died`, String(seq));
    return entry.id;
  }

  private async discard(consumer: string, move: (last: number) => Promise<unknown>): Promise<number> {
    const { log, state } = this.streams;
    const depth = (await this.backlogs()).find((backlog) => backlog.consumer === consumer)?.depth ?? 0;
    const { last_seq } = await log.state();
    if (depth > 0) await state.put("discarded", String(last_seq));
    await move(last_seq);
    // If the consumer stays, its durable is made again, at the new position.
    await deleteDurable(log, consumer);
    await this.quota.trim(last_seq);
    return depth;
  }
}
