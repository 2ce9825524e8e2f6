import { backoff, type Clock, type Random } from "../../base/time.ts";
import { RecordBuffer } from "./record-buffer.ts";

/** The records of one POST, from their first try until they are settled. */
export interface Post {
  readonly records: string[];
  readonly minute: number;
  isOpen: boolean;
  tries: number;
  /** Failures that its own records may have caused. */
  strikes: number;
  retryAt: number;
  /** How many POSTs the receiver had accepted when this one first failed. */
  acceptedBefore?: number;
}

/**
 * `outage`: the POST never arrived, or got 429. `busy`: an answer that usually means an outage, such as 503.
 * `error`: an answer, or a silence, that the records may have caused.
 */
export type Fault = "outage" | "busy" | "error";

const BATCH_DELAY_MS = 1000;
const STRIKES_TO_SPLIT = 3;
const STRIKES_TO_PASS = 6;
const STRIKES_AS_TRIAL = 3;
/** A trial tells something only if it closely follows a failure. Otherwise an outage may have ended between the two. */
const TRIAL_WINDOW_MS = 1000;
const TRIAL_INTERVAL_MS = 15_000;

/**
 * Decides which records go next. rlb-stats overwrites a minute that it meets a second time, so no record leaves until
 * all of the minutes before it are settled.
 *
 * The one exception is a trial. When all that is left of the oldest minute keeps failing, one later POST is tried. If
 * that fails too, the receiver is at fault and everything is kept. If it is accepted, the failing records are given up.
 */
export class Outbox {
  readonly buffer = new RecordBuffer();
  /** Taken from the buffer and not yet settled, oldest minute first. */
  private posts: Post[] = [];
  private trial: Post | undefined;
  private accepted = 0;
  private batchDueAt = 0;
  private struckAt = Number.NEGATIVE_INFINITY;
  private trialAt = 0;
  private isFlushing = false;

  constructor(
    private readonly clock: Clock,
    private readonly random: Random,
  ) {}

  /** False when there is no room. */
  add(record: string, clockMinute: number): boolean {
    if (this.buffer.waiting === 0) this.batchDueAt = this.clock() + BATCH_DELAY_MS;
    return this.buffer.add(record, clockMinute);
  }

  /** From now on, no batch waits to fill, and no POST backs off for long. */
  flush(): void {
    this.isFlushing = true;
    for (const post of this.posts) post.retryAt = 0;
  }

  /** The POST to open now; or else when to ask again, which is never if only an answer or a new record can help. */
  next(batchSize: number): Post | number {
    if (this.trial) return Number.POSITIVE_INFINITY;
    const { buffer } = this;
    const now = this.clock();
    const oldest = this.posts[0]?.minute ?? buffer.nextMinute;
    let askAt = Number.POSITIVE_INFINITY;

    if (buffer.waiting > 0 && buffer.nextMinute === oldest) {
      if (buffer.waiting >= batchSize || now >= this.batchDueAt || this.isFlushing) return open(this.take(batchSize));
      askAt = this.batchDueAt;
    } else if (now >= this.trialAt && now < this.struckAt + TRIAL_WINDOW_MS) {
      this.trial = this.findTrial(oldest, batchSize);
      if (this.trial) return open(this.trial);
    }
    for (const post of this.posts) {
      if (post.minute !== oldest) break;
      if (post.isOpen) continue;
      if (now >= post.retryAt) return open(post);
      askAt = Math.min(askAt, post.retryAt);
    }
    return askAt;
  }

  /** The receiver has accepted or refused the POST for good. Returns how many earlier records this gives up. */
  settle(post: Post, isAccepted: boolean): number {
    const heldBefore = this.buffer.held - post.records.length;
    const passesEarlier = isAccepted && post === this.trial;
    this.remove((other) => other === post || (passesEarlier && other.minute < post.minute));
    this.trial = undefined;
    if (isAccepted) {
      this.accepted++;
      this.trialAt = 0;
    }
    return heldBefore - this.buffer.held;
  }

  fail(post: Post, fault: Fault): void {
    const now = this.clock();
    if (post === this.trial) this.trialAt = now + TRIAL_INTERVAL_MS;
    this.trial = undefined;
    post.isOpen = false;
    post.retryAt = now + backoff(this.isFlushing ? 1 : post.tries - 1, this.random);
    post.acceptedBefore ??= this.accepted;
    if (fault === "outage" || (fault === "busy" && post.acceptedBefore === this.accepted)) return;
    this.struckAt = now;
    if (++post.strikes >= STRIKES_TO_SPLIT && post.records.length > 1) this.split(post);
  }

  /** Drops all that is not being sent, and returns how many records that was. */
  clear(): number {
    const { buffer } = this;
    const heldBefore = buffer.held;
    while (buffer.waiting > 0) buffer.release(buffer.take(buffer.waiting));
    this.remove((post) => !post.isOpen);
    return heldBefore - buffer.held;
  }

  private take(batchSize: number): Post {
    const minute = this.buffer.nextMinute ?? 0;
    const post = { minute, records: this.buffer.take(batchSize), isOpen: false, tries: 0, strikes: 0, retryAt: 0 };
    this.posts.push(post);
    return post;
  }

  private findTrial(oldest: number | undefined, batchSize: number): Post | undefined {
    const { posts } = this;
    if (posts.some((post) => post.isOpen || (post.minute === oldest && post.strikes < STRIKES_TO_PASS)))
      return undefined;
    const triedBefore = posts.find((post) => post.minute !== oldest && post.strikes < STRIKES_AS_TRIAL);
    return triedBefore ?? (this.buffer.waiting > 0 ? this.take(batchSize) : undefined);
  }

  /** So that one bad record does not take its whole batch with it. */
  private split(post: Post): void {
    const middle = Math.ceil(post.records.length / 2);
    const halves = [post.records.slice(0, middle), post.records.slice(middle)];
    const parts = halves.map((records) => ({ ...post, records, tries: 1, strikes: 1, retryAt: 0 }));
    this.posts.splice(this.posts.indexOf(post), 1, ...parts);
  }

  private remove(isDone: (post: Post) => boolean): void {
    for (const post of this.posts) if (isDone(post)) this.buffer.release(post.records);
    this.posts = this.posts.filter((post) => !isDone(post));
  }
}

function open(post: Post): Post {
  post.isOpen = true;
  post.tries++;
  return post;
}
