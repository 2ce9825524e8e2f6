import { freshly } from "../../base/fresh.ts";
import { pause } from "../../base/time.ts";
import type { Entry } from "../entry.ts";
import type { Cursor, CursorListener } from "../log.ts";
import { firstUnfinished, isDone, type Position, type Range } from "../position.ts";
import { Feed } from "./feed.ts";
import { noteDelivered } from "./ids.ts";
import { Lease } from "./lease.ts";
import { decodeEntry, type Stored } from "./message.ts";
import type { PositionRecord, Positions } from "./positions.ts";
import { isMarkedDead, type Streams } from "./streams.ts";

const POLL_MS = 250;
const MOST_READ_AT_ONCE = 64;
/** An entry that was read longer ago is read again, since it may have died meanwhile. */
const EARLY_READ_LIFE_MS = 50;

/** What this instance has read since it took the lease. */
interface Claim {
  /** How many entries the caller sends at once. */
  width: number;
  /** The last entry given out. */
  through: number;
  /** The unfinished entries given out, each with the start of the gap before it, which is finished along with it. */
  open: Map<number, number>;
  readAhead: Stored[];
  /** Doubles for as long as every read finds an entry. */
  readsAtOnce: number;
  /** The next entry, asked for while the position is being stored. */
  early?: { seq: number; at: number; stored: Promise<Stored | null> };
}

/**
 * A cursor shared by instances: the feed wakes one, the stored position names the entry, and a lease lets it send.
 * The lease is kept for as long as there is work, and meanwhile the log is read directly.
 */
export class JetStreamCursor implements Cursor {
  listener: CursorListener | undefined;
  private readonly feed: Feed;
  private readonly lease: Lease;
  private claim: Claim | undefined;
  /** Finished, and not yet in the stored position. */
  private unwritten: Range[] = [];
  private news = new AbortController();

  constructor(
    private readonly consumer: string,
    private readonly streams: Streams,
    private readonly positions: Positions,
    private readonly onAdvance: () => void,
  ) {
    this.feed = new Feed(consumer, streams.log, positions);
    this.lease = new Lease(consumer, positions, () => this.listener?.onClaimLost());
  }

  get isClaimed(): boolean {
    return this.lease.isHeld;
  }

  async next(signal: AbortSignal, width: number): Promise<Entry | undefined> {
    while (!signal.aborted) {
      if (this.news.signal.aborted) this.news = new AbortController();
      const { claim } = this;
      if (claim) claim.width = width;
      const entry = await (claim ? this.continueClaim(claim) : this.startClaim(signal, width));
      if (entry) return entry;
    }
    return undefined;
  }

  async advance(entry: Entry, status: number | undefined): Promise<void> {
    if (status !== undefined) noteDelivered(this.streams, entry, status);
    this.close(entry.seq);
    const { claim } = this;
    if (claim?.width === 1) {
      const seq = claim.through + 1;
      claim.early = { seq, at: performance.now(), stored: this.readLive(seq).catch(() => null) };
    }
    await this.store();
  }

  async release(mayHaveHead: boolean): Promise<void> {
    this.claim = undefined;
    // If this fails, the lease runs out by itself.
    await this.lease.release([], mayHaveHead).catch(() => {});
    this.feed.giveBack();
  }

  noteAppend(): void {
    if (this.claim) this.news.abort();
  }

  /** For every change of the stored position, whichever instance made it. */
  noteMoved(position: PositionRecord): void {
    for (const seq of this.claim?.open.keys() ?? []) if (isDone(position, seq)) this.close(seq);
    this.listener?.onGone((seq) => isDone(position, seq));
    if (this.claim || position.holder === undefined) this.news.abort();
  }

  private close(seq: number): void {
    this.unwritten.push([this.claim?.open.get(seq) ?? seq, seq]);
    this.claim?.open.delete(seq);
  }

  /** Entries that finish while one write is out share the next. With no claim left, it also lets go of the lease. */
  private readonly store = freshly(async () => {
    const ranges = [...this.unwritten];
    const isOver = !this.claim;
    await (isOver ? this.lease.release(ranges) : this.lease.finish(ranges));
    this.unwritten = this.unwritten.slice(ranges.length);
    if (isOver) this.feed.doneThrough(this.positions.known.get(this.consumer)?.seq ?? 0);
    this.onAdvance();
  });

  /** Undefined when there is no work, it is not our turn, or there was only bookkeeping. */
  private async startClaim(signal: AbortSignal, width: number): Promise<Entry | undefined> {
    const { streams, consumer, positions } = this;
    if (this.unwritten.length > 0) await this.store();
    const message = (await this.feed.current(signal)) ?? (signal.aborted ? undefined : await this.lookForWork());
    if (!message) return undefined;
    if (message.seq <= (positions.known.get(consumer)?.seq ?? 0)) return void this.feed.doneThrough(message.seq);
    const [record, isMessageDead] = await Promise.all([positions.read(consumer), isMarkedDead(streams, message.seq)]);
    const head = record && message.seq > record.seq && (await this.headOf(record, message));
    if (!record || !head) return void this.feed.doneThrough(message.seq);
    const isDead = head.seq === message.seq ? isMessageDead : await isMarkedDead(streams, head.seq);
    if (!(await this.lease.acquire(record))) return void (await pause(POLL_MS, this.news.signal));
    if (isDead) return void this.unwritten.push([record.seq + 1, head.seq]);
    this.claim = { width, through: record.seq, open: new Map(), readAhead: [], readsAtOnce: 1 };
    return { ...giveOut(this.claim, head), mayHaveArrived: record.holder !== undefined || record.mayHaveHead };
  }

  /** For when the feed is quiet. A purge makes NATS 2.9 forget a message that it should have handed out again. */
  private async lookForWork(): Promise<Stored | null> {
    const position = this.positions.known.get(this.consumer);
    return position && this.streams.log.nats.isUp ? this.streams.log.first(position.seq + 1) : null;
  }

  /** When the feed is ahead of the position, what lies between still comes first. */
  private async headOf(position: Position, message: Stored): Promise<Stored | null> {
    for (let seq = position.seq + 1; ; ) {
      const stored = seq === message.seq ? message : await this.streams.log.first(seq);
      if (!stored || !isDone(position, stored.seq)) return stored;
      seq = firstUnfinished(position, stored.seq);
    }
  }

  private async continueClaim(claim: Claim): Promise<Entry | undefined> {
    const { news } = this;
    if (claim.readAhead.length === 0) await (claim.width > 1 ? this.readMany(claim) : this.readOne(claim));
    const position = this.positions.known.get(this.consumer);
    const stored = claim.readAhead.shift();
    if (stored) return position && !isDone(position, stored.seq) ? giveOut(claim, stored) : undefined;
    if (claim.open.size > 0) return void (await pause(POLL_MS, news.signal));
    this.claim = undefined;
    await this.store();
    return undefined;
  }

  /** Only replicas meet entries that died for all, and they take one at a time. Such an entry ends the claim. */
  private async readOne(claim: Claim): Promise<void> {
    const position = this.positions.known.get(this.consumer);
    if (!position) return;
    const seq = firstUnfinished(position, claim.through + 1);
    const { early } = claim;
    const isFresh = early?.seq === seq && performance.now() - early.at < EARLY_READ_LIFE_MS;
    const stored = (isFresh && (await early.stored)) || (await this.readLive(seq));
    if (stored) claim.readAhead.push(stored);
  }

  private async readLive(seq: number): Promise<Stored | null> {
    const [stored, isDead] = await Promise.all([this.streams.log.at(seq), isMarkedDead(this.streams, seq)]);
    return isDead ? null : stored;
  }

  private async readMany(claim: Claim): Promise<void> {
    const position = this.positions.known.get(this.consumer);
    if (!position) return;
    let from = firstUnfinished(position, claim.through + 1);
    do {
      const start = from;
      const reads = Array.from({ length: claim.readsAtOnce }, (_, index) => this.streams.log.first(start + index));
      for (const stored of await Promise.all(reads)) {
        if (!stored) {
          claim.readsAtOnce = 1;
          return;
        }
        if (stored.seq >= from && !isDone(position, stored.seq)) claim.readAhead.push(stored);
        from = Math.max(from, firstUnfinished(position, stored.seq + 1));
      }
      claim.readsAtOnce = Math.min(2 * claim.readsAtOnce, claim.width, MOST_READ_AT_ONCE);
    } while (claim.readAhead.length === 0);
  }
}

function giveOut(claim: Claim, stored: Stored): Entry {
  const entry = decodeEntry(stored);
  claim.open.set(stored.seq, claim.through + 1);
  claim.through = stored.seq;
  return entry;
}
