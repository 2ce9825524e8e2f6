import type { JsMsg } from "@nats-io/jetstream";
import { pause } from "../../base/time.ts";
import type { Entry } from "../entry.ts";
import type { Cursor } from "../log.ts";
import { Feed } from "./feed.ts";
import { Lease } from "./lease.ts";
import { decodeEntry } from "./message.ts";
import type { Positions } from "./positions.ts";
import { DEAD, firstAnswerTo, type Streams } from "./streams.ts";

const LEASE_POLL_MS = 250;

/** What `advance` says of an entry that became a dead letter just as this consumer's node took it. */
const REFUSED_BY_OTHERS = 500;

/** A cursor shared by instances: the feed wakes one, the stored position names the entry, and a lease lets it send. */
export class JetStreamCursor implements Cursor {
  onTakenAway: (() => void) | undefined;
  private readonly feed: Feed;
  private readonly lease: Lease;
  private current: { seq: number; firstAnswer: number | undefined } | undefined;
  private moved = new AbortController();

  constructor(
    private readonly consumer: string,
    private readonly streams: Streams,
    private readonly positions: Positions,
    private readonly onAdvance: () => void,
  ) {
    this.feed = new Feed(consumer, streams.log, positions);
    this.lease = new Lease(consumer, positions, () => this.onTakenAway?.());
  }

  async head(signal: AbortSignal): Promise<Entry | undefined> {
    while (!signal.aborted) {
      const message = await this.feed.current(signal);
      const entry = message && (await this.entryUnder(message));
      if (entry) return entry;
    }
    return undefined;
  }

  async advance({ seq }: Entry, status: number): Promise<number | undefined> {
    const { answers } = this.streams;
    let first = this.current?.seq === seq ? this.current.firstAnswer : undefined;
    // The answer is stored before the position moves, so that an instance that sees the new position also finds the answer.
    const own = first === undefined ? await answers.put(String(seq), String(status < 300 ? 200 : status)) : undefined;
    const [earliest] = await Promise.all([own && answers.first(1, String(seq)), this.pass(seq)]);
    if (own && earliest && earliest.seq !== own.seq) first = Number(earliest.string());
    return first === DEAD ? REFUSED_BY_OTHERS : first;
  }

  async release(): Promise<void> {
    this.current = undefined;
    // If this fails, the lease runs out by itself.
    await this.lease.release().catch(() => {});
    this.feed.giveBack();
  }

  noteMovedElsewhere(seq: number): void {
    if (this.current && this.current.seq <= seq) this.onTakenAway?.();
    this.moved.abort();
  }

  /** The entry to deliver while holding `message`; undefined when it is not our turn, or there was only bookkeeping. */
  private async entryUnder(message: JsMsg): Promise<Entry | undefined> {
    const { streams } = this;
    this.current = undefined;
    if (this.moved.signal.aborted) this.moved = new AbortController();
    const [record, answerToMessage] = await Promise.all([
      this.positions.read(this.consumer),
      firstAnswerTo(streams, message.seq),
    ]);
    if (!record || message.seq <= record.seq) {
      await this.lease.release();
      return void this.feed.doneThrough(message.seq);
    }
    // When the feed is ahead of the position, what lies between still comes first.
    const stored = (message.seq > record.seq + 1 && (await streams.log.first(record.seq + 1))) || message;
    const firstAnswer = stored.seq === message.seq ? answerToMessage : await firstAnswerTo(streams, stored.seq);
    if (!(await this.lease.acquire(record))) return void (await pause(LEASE_POLL_MS, this.moved.signal));
    if (firstAnswer === DEAD) return void (await this.pass(stored.seq));
    this.current = { seq: stored.seq, firstAnswer };
    return decodeEntry(stored);
  }

  private async pass(seq: number): Promise<void> {
    await this.lease.release(seq);
    this.current = undefined;
    this.feed.doneThrough(seq);
    this.onAdvance();
  }
}
