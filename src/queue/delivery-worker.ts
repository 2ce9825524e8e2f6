import { messageOf } from "../base/errors.ts";
import { type Log, sparingly } from "../base/log.ts";
import { finishWithin, pause } from "../base/time.ts";
import type { Entry } from "./entry.ts";
import type { Cursor } from "./log.ts";

/** The result of one attempt at a consumer's first entry, its head. */
export type Progress =
  /** The entry was delivered, or became a dead letter. */
  | "done"
  /** It stays at the head, for another attempt after `wait` ms, or on `wake`. */
  | { wait: number; reason: string };

/** Where a consumer's entries go: the cluster, or one node. */
export interface Recipient {
  /** Why nothing can be sent now. */
  readonly obstacle: string | undefined;
  /** `advance` records that the entry was delivered, and keeps trying until that is stored. */
  attempt(entry: Entry, advance: (status: number) => Promise<number | undefined>): Promise<Progress>;
  /** Ends the attempt that is under way. */
  abort(): void;
}

const STORE_RETRY_MS = 500;
const RECHECK_READINESS_MS = 5000;

/** Takes one consumer's entries to its recipient, in order, one at a time. */
export class DeliveryWorker {
  private lastFailure: string | undefined;
  private readonly stopping = new AbortController();
  private readonly mayWarn = sparingly();
  private readonly mayReportStore = sparingly();
  private alarm: AbortController | undefined;
  private woken = false;
  private abandoned = false;
  private running: Promise<void> = Promise.resolve();

  constructor(
    private readonly consumer: string,
    private readonly cursor: Cursor,
    private readonly recipient: Recipient,
    private readonly log: Log,
  ) {}

  /** Why the head is still there. */
  get stuckOn(): string | undefined {
    return this.recipient.obstacle ?? this.lastFailure;
  }

  start(): void {
    this.cursor.onTakenAway = () => this.interrupt();
    this.running = this.run();
  }

  /** Cuts a back-off short. */
  wake(): void {
    this.woken = true;
    this.alarm?.abort();
  }

  /** Aborts the attempt under way, after its entry was skipped or discarded, or another instance took over. */
  interrupt(): void {
    this.recipient.abort();
    this.lastFailure = undefined;
    this.wake();
  }

  /** Gives the delivery under way `grace` ms to end, so that it need not be repeated. */
  async stop(grace: number): Promise<void> {
    this.stopping.abort();
    this.wake();
    await finishWithin(grace, this.running);
    this.abandoned = true;
    this.recipient.abort();
    await this.running;
  }

  private async run(): Promise<void> {
    while (!this.stopping.signal.aborted) {
      try {
        await this.step();
      } catch (error) {
        this.reportStore(error);
        await pause(STORE_RETRY_MS, this.stopping.signal);
      }
    }
    await this.cursor.release();
  }

  private async step(): Promise<void> {
    const { cursor, recipient } = this;
    const entry = recipient.obstacle === undefined ? await cursor.head(this.stopping.signal) : undefined;
    this.woken = false;
    if (this.stopping.signal.aborted) return;
    if (recipient.obstacle !== undefined) {
      await cursor.release();
      return this.rest(RECHECK_READINESS_MS);
    }
    if (!entry) return;
    const progress = await recipient.attempt(entry, (status) => this.advance(entry, status));
    this.lastFailure = progress === "done" ? undefined : progress.reason;
    if (progress === "done" || this.stopping.signal.aborted) return;
    const fields = { consumer: this.consumer, id: entry.id, reason: progress.reason };
    this.log[this.mayWarn() ? "warn" : "debug"]("a delivery failed, and will be retried", fields);
    await this.rest(progress.wait);
  }

  /** Retries the write until it works. Giving up would send the node an entry that it already has. */
  private async advance(entry: Entry, status: number): Promise<number | undefined> {
    for (;;) {
      try {
        return await this.cursor.advance(entry, status);
      } catch (error) {
        if (this.abandoned) throw error;
        this.reportStore(error);
        await pause(STORE_RETRY_MS);
      }
    }
  }

  private async rest(ms: number): Promise<void> {
    if (this.woken) return;
    this.alarm = new AbortController();
    await pause(ms, this.alarm.signal);
    this.alarm = undefined;
  }

  private reportStore(error: unknown): void {
    this.lastFailure = `the queue cannot be used: ${messageOf(error)}`;
    if (this.mayReportStore())
      this.log.error("deliveries are held up", { consumer: this.consumer, reason: this.lastFailure });
  }
}
