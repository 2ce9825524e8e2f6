import { messageOf, Unavailable } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { Mutex } from "../base/mutex.ts";
import { Courier, type Recipient } from "./courier.ts";
import type { EntrySummary } from "./entry.ts";
import type { Backlog, QueueLog } from "./log.ts";

export interface QueueState extends Backlog {
  /** Its node has left the config, so nothing delivers it. */
  orphaned: boolean;
  stuckOn: string | undefined;
}

/** Who should get deliveries, by consumer name, and whose backlog the operator has switched off. */
export interface Assignment {
  recipients: Map<string, () => Recipient>;
  inactive: string[];
}

const STOP_GRACE = 5000;
const RETRY = 500;

/** Keeps one courier running for each consumer, and does what an operator asks of a backlog. */
export class Dispatcher {
  onSkip: ((consumer: string, head: EntrySummary) => void) | undefined;
  private readonly couriers = new Map<string, Courier>();
  private readonly mutex = new Mutex();
  private notStarted: string | undefined = "the queue is starting";
  private closed = false;

  constructor(
    readonly queue: QueueLog,
    private readonly assignment: () => Assignment,
    private readonly log: Log,
  ) {}

  /** Why an entry appended now would not reach every node that should get it. */
  get obstacle(): string | undefined {
    return this.notStarted ?? (this.couriers.size === 0 ? "no node is active" : undefined);
  }

  /** If the store cannot be reached, it goes on trying in the background. */
  async reconcileEventually(): Promise<void> {
    await this.reconcile().catch((error: unknown) => {
      if (!(error instanceof Unavailable)) throw error;
    });
  }

  /** Brings couriers and backlogs in line with the nodes, and resolves to the number of entries discarded. */
  reconcile(removed: readonly string[] = []): Promise<number> {
    return this.untilDone(async () => {
      const { recipients, inactive } = await this.staff();
      let discarded = 0;
      for (const { consumer, depth } of await this.queue.backlogs()) {
        if (recipients.has(consumer)) continue;
        // In a shared log, an empty backlog may belong to a node that only other instances know yet.
        const isSpent = depth === 0 && !this.queue.shared;
        if (isSpent || inactive.includes(consumer) || removed.includes(consumer)) {
          discarded += this.noteDiscarded(consumer, await this.queue.drop(consumer));
          if (!inactive.includes(consumer) && !removed.includes(consumer)) this.warnOfLostCursor(consumer);
        } else {
          this.warnOfOrphan(consumer, depth);
        }
      }
      return discarded;
    });
  }

  /** For a change of nodes made through another instance, which sees to the backlogs itself. */
  follow(): void {
    this.untilDone(() => this.staff().then(() => 0)).catch(() => {});
  }

  /** Gives `to` the backlog of `from`, around the `change` of a node's address. A `reconcile` must follow. */
  handOver(from: string, to: string, change: () => Promise<void>): Promise<void> {
    return this.mutex.run(async () => {
      if (!this.couriers.has(from)) return change();
      await this.dismiss(from, STOP_GRACE);
      await this.queue.open(to, from);
      let spare = to;
      try {
        await change();
        spare = from;
      } finally {
        await this.queue.drop(spare);
      }
    });
  }

  /** Empties a backlog, and resolves to the number of entries that went. */
  discard(consumer: string): Promise<number> {
    return this.mutex.run(async () => {
      const courier = this.couriers.get(consumer);
      const head = (await this.queue.backlogs()).find((backlog) => backlog.consumer === consumer)?.head;
      const entries = await (courier ? this.queue.clear(consumer) : this.queue.drop(consumer));
      if (courier && head) this.onSkip?.(consumer, head);
      courier?.interrupt();
      return this.noteDiscarded(consumer, entries);
    });
  }

  async skip(consumer: string, head: EntrySummary): Promise<void> {
    const courier = this.couriers.get(consumer);
    const reason = courier?.stuckOn ? `skipped by the operator after: ${courier.stuckOn}` : "skipped by the operator";
    await this.queue.skip(consumer, head.seq, reason);
    this.log.warn("an entry was skipped into the dead letters", { consumer, id: head.id });
    this.onSkip?.(consumer, head);
    courier?.interrupt();
  }

  wake(consumer: string): void {
    this.couriers.get(consumer)?.wake();
  }

  async states(): Promise<QueueState[]> {
    const { recipients } = this.assignment();
    return (await this.queue.backlogs()).map((backlog) => ({
      ...backlog,
      orphaned: !recipients.has(backlog.consumer),
      stuckOn: backlog.depth > 0 ? this.couriers.get(backlog.consumer)?.stuckOn : undefined,
    }));
  }

  close(): Promise<void> {
    return this.mutex.run(async () => {
      this.closed = true;
      await Promise.all([...this.couriers.keys()].map((consumer) => this.dismiss(consumer, STOP_GRACE)));
      await this.queue.close();
    });
  }

  /** Takes a turn at `job`. When that fails, the caller hears so, and it is tried again until it works. */
  private untilDone(job: () => Promise<number>): Promise<number> {
    return this.mutex.run(async () => {
      try {
        return this.closed ? 0 : await job();
      } catch (error) {
        this.notStarted &&= messageOf(error);
        setTimeout(() => this.untilDone(job).catch(() => {}), RETRY).unref();
        throw error;
      }
    });
  }

  private async staff(): Promise<Assignment> {
    const assignment = this.assignment();
    const { recipients } = assignment;
    const leaving = [...this.couriers.keys()].filter((consumer) => !recipients.has(consumer));
    await Promise.all(leaving.map((consumer) => this.dismiss(consumer)));
    for (const [consumer, recipient] of recipients) {
      if (this.couriers.has(consumer)) continue;
      const courier = new Courier(consumer, await this.queue.open(consumer), recipient(), this.log);
      this.couriers.set(consumer, courier);
      courier.start();
    }
    this.notStarted = undefined;
    return assignment;
  }

  private async dismiss(consumer: string, grace = 0): Promise<void> {
    await this.couriers.get(consumer)?.stop(grace);
    this.couriers.delete(consumer);
  }

  private noteDiscarded(consumer: string, entries: number): number {
    if (entries > 0) this.log.warn("a backlog was discarded", { consumer, entries });
    return entries;
  }

  private warnOfLostCursor(consumer: string): void {
    // Proxy mode's consumer is a pool, and has no data to fall behind.
    if (!URL.canParse(consumer)) return;
    this.log.warn(
      "a node is no longer configured, so writes are not kept for it; if it returns, it will need seeding",
      {
        consumer,
        fix: "to pause a node, keep it in the file and set maintenance",
      },
    );
  }

  private warnOfOrphan(consumer: string, entries: number): void {
    this.log.warn("a backlog is kept, and grows with each write, for a node that is no longer configured", {
      consumer,
      entries,
      fix: `put the node back, or run: waypost queue discard ${consumer}`,
    });
  }
}
