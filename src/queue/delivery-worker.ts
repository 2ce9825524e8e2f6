import { messageOf } from "../base/errors.ts";
import { type Log, sparingly } from "../base/log.ts";
import { finishWithin, pause } from "../base/time.ts";
import type { Entry, EntrySummary } from "./entry.ts";
import type { Cursor, CursorListener, QueueLog } from "./log.ts";
import type { Delivery, Progress, Recipient } from "./recipient.ts";
import { PathWindow, SerialWindow, type Window } from "./window.ts";

const STORE_RETRY_MS = 500;
const RECHECK_OBSTACLE_MS = 5000;
const RECHECK_AGE_MS = 1000;
const WITHDRAWAL_MS = 2000;

/** A wait that can be cut short, even before it has begun. */
class Alarm {
  private isWoken = false;
  private sleeping: AbortController | undefined;

  reset(): void {
    this.isWoken = false;
  }

  wake(): void {
    this.isWoken = true;
    this.sleeping?.abort();
  }

  async sleep(ms: number): Promise<void> {
    if (this.isWoken) return;
    this.sleeping = new AbortController();
    await pause(ms, this.sleeping.signal);
    this.sleeping = undefined;
  }
}

/** An entry that has had an attempt. It outlasts a claim, so that tries still add up after a node was down. */
interface Job {
  delivery: Delivery;
  alarm: Alarm;
  failure?: string | undefined;
  isAttempting: boolean;
  isGone: boolean;
}

/** One stretch of holding the cursor, from the first entry read until an obstacle, a lost claim or a stop. */
interface Claim {
  window: Window;
  ending: AbortController;
  tasks: Set<Promise<void>>;
  /** Resolves the reader's wait for room in the window. */
  onRoom?: (() => void) | undefined;
  mayHaveHead: boolean;
}

/** Takes one consumer's entries to its recipient: in order, or as many at once as the recipient allows. */
export class DeliveryWorker implements CursorListener {
  private readonly jobs = new Map<number, Job>();
  private readonly heldBack = new Set<number>();
  private readonly alarm = new Alarm();
  private readonly mayWarn = sparingly();
  private readonly mayReportStore = sparingly();
  private claim: Claim | undefined;
  private storeFailure: string | undefined;
  private isStopping = false;
  private isAbandoned = false;
  private running: Promise<void> = Promise.resolve();

  constructor(
    private readonly consumer: string,
    private readonly queue: QueueLog,
    private readonly cursor: Cursor,
    private readonly recipient: Recipient,
    private readonly log: Log,
  ) {}

  get isBlocked(): boolean {
    return this.recipient.obstacle !== undefined;
  }

  /** Why the head is still there. */
  get stuckOn(): string | undefined {
    return this.recipient.obstacle ?? this.storeFailure ?? this.jobs.values().find(({ failure }) => failure)?.failure;
  }

  start(): void {
    this.cursor.listener = this;
    this.running = this.run();
  }

  /** Cuts every back-off short. */
  wake(): void {
    this.alarm.wake();
    for (const { alarm } of this.jobs.values()) alarm.wake();
  }

  /** Gives the deliveries under way `grace` ms to end, so that they need not be repeated. */
  async stop(grace: number): Promise<void> {
    this.isStopping = true;
    this.endClaim();
    this.alarm.wake();
    await finishWithin(grace, this.running);
    this.isAbandoned = true;
    this.onClaimLost();
    await this.running;
  }

  onGone(isGone: (seq: number) => boolean): void {
    for (const [seq, job] of this.jobs) {
      if (!isGone(seq)) continue;
      this.forget(seq);
      job.isGone = true;
      job.delivery.abort();
      job.alarm.wake();
    }
    if (!this.claim) return;
    this.claim.window.removeWaiting(isGone);
    this.startTasks(this.claim);
  }

  onClaimLost(): void {
    this.endClaim();
    for (const { delivery } of this.jobs.values()) delivery.abort();
  }

  holdBack(seq: number): boolean {
    if (this.jobs.get(seq)?.isAttempting) return false;
    this.heldBack.add(seq);
    setTimeout(() => this.heldBack.delete(seq), WITHDRAWAL_MS).unref();
    return true;
  }

  private async run(): Promise<void> {
    while (!this.isStopping) {
      this.alarm.reset();
      try {
        if (!this.isBlocked || (await this.isHeadExpired())) await this.deliverWhilePossible();
        else await this.alarm.sleep(this.recipient.maxAge === undefined ? RECHECK_OBSTACLE_MS : RECHECK_AGE_MS);
      } catch (error) {
        this.reportStore(error);
        await this.alarm.sleep(STORE_RETRY_MS);
      }
    }
  }

  private isExpired({ at }: Entry | EntrySummary): boolean {
    return Date.now() - at > (this.recipient.maxAge ?? Number.POSITIVE_INFINITY);
  }

  private async isHeadExpired(): Promise<boolean> {
    if (this.recipient.maxAge === undefined) return false;
    const head = (await this.queue.backlogs()).find(({ consumer }) => consumer === this.consumer)?.head;
    return head !== undefined && this.isExpired(head);
  }

  private async deliverWhilePossible(): Promise<void> {
    const window = this.recipient.isSerial ? new SerialWindow() : new PathWindow();
    const claim: Claim = { window, ending: new AbortController(), tasks: new Set(), mayHaveHead: false };
    const { signal } = claim.ending;
    this.claim = claim;
    try {
      while (!signal.aborted && !this.isStopping) {
        const { concurrency } = this.recipient;
        if (claim.window.wantsMore(concurrency)) {
          const entry = await this.cursor.next(signal, concurrency);
          if (!entry) continue;
          this.storeFailure = undefined;
          claim.mayHaveHead = entry.mayHaveArrived === true;
          claim.window.add(entry);
          this.startTasks(claim);
        } else {
          await new Promise<void>((resolve) => {
            claim.onRoom = resolve;
          });
        }
      }
    } finally {
      this.endClaim();
      await Promise.all(claim.tasks);
      this.claim = undefined;
      await this.cursor.release(claim.mayHaveHead);
    }
  }

  private endClaim(): void {
    const { claim } = this;
    if (!claim || claim.ending.signal.aborted) return;
    claim.ending.abort();
    claim.onRoom?.();
    for (const { alarm } of this.jobs.values()) alarm.wake();
  }

  private startTasks(claim: Claim): void {
    const { window, tasks } = claim;
    while (!claim.ending.signal.aborted) {
      const entry = window.start(this.recipient.concurrency);
      if (!entry) break;
      // The entry keeps its place until its end is stored, which is what bounds the repeats after a kill.
      const task = this.deliver(entry, claim).then(() => {
        tasks.delete(task);
        window.remove(entry.seq);
        this.startTasks(claim);
      });
      tasks.add(task);
    }
    claim.onRoom?.();
  }

  /** Returns when the entry is finished or gone; or else, having ended the claim, when it cannot be sent. */
  private async deliver(entry: Entry, claim: Claim): Promise<void> {
    const { seq } = entry;
    const job = this.jobs.get(seq) ?? this.newJob(seq);
    while (!job.isGone) {
      if (claim.ending.signal.aborted || !this.cursor.isClaimed || (this.isBlocked && !this.isExpired(entry))) {
        claim.mayHaveHead ||= job.delivery.mayHaveArrived;
        return this.endClaim();
      }
      job.alarm.reset();
      const wait = this.heldBack.has(seq) ? STORE_RETRY_MS : await this.attempt(entry, job);
      if (wait === "done") break;
      await job.alarm.sleep(wait);
    }
    claim.mayHaveHead = false;
    this.forget(seq);
  }

  private async attempt(entry: Entry, job: Job): Promise<"done" | number> {
    let progress: Progress;
    job.isAttempting = true;
    try {
      progress = await job.delivery.attempt(entry, {
        persist: (write) => this.persist(write),
        advance: (status) => this.persist(() => this.cursor.advance(entry, status)),
      });
    } catch (error) {
      this.reportStore(error);
      return STORE_RETRY_MS;
    } finally {
      job.isAttempting = false;
    }
    this.storeFailure = undefined;
    if (progress === "done") return progress;
    const { wait, reason, isQuiet } = progress;
    if (isQuiet || this.isStopping || job.isGone) return wait;
    job.failure = reason;
    const fields = { consumer: this.consumer, id: entry.id, reason };
    this.log[this.mayWarn() ? "warn" : "debug"]("a delivery failed, and will be retried", fields);
    return wait;
  }

  private newJob(seq: number): Job {
    const job = { delivery: this.recipient.newDelivery(), alarm: new Alarm(), isAttempting: false, isGone: false };
    this.jobs.set(seq, job);
    return job;
  }

  private forget(seq: number): void {
    this.jobs.get(seq)?.delivery.end?.();
    this.jobs.delete(seq);
  }

  private async persist<Result>(write: () => Promise<Result>): Promise<Result> {
    for (;;) {
      try {
        return await write();
      } catch (error) {
        if (this.isAbandoned) throw error;
        this.reportStore(error);
        await pause(STORE_RETRY_MS);
      }
    }
  }

  private reportStore(error: unknown): void {
    this.storeFailure = `the queue cannot be used: ${messageOf(error)}`;
    if (this.mayReportStore())
      this.log.error("deliveries are held up", { consumer: this.consumer, reason: this.storeFailure });
  }
}
