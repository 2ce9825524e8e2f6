import { messageOf, OperatorError, Unavailable } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { Mutex } from "../base/mutex.ts";
import { monotonicClock } from "../base/time.ts";
import { DeliveryWorker } from "./delivery-worker.ts";
import { DrainWatch, type Estimate } from "./drain-watch.ts";
import type { EntrySummary } from "./entry.ts";
import type { Backlog, QueueLog } from "./log.ts";
import { DEAD_IN_A_ROW_WHEN_SICK, type Divergence, deadStreak } from "./position.ts";
import type { Recipient } from "./recipient.ts";

export interface QueueState extends Backlog {
  /** Its node has left the config, so nothing delivers it. */
  orphaned: boolean;
  stuckOn: string | undefined;
  /** Undefined unless the backlog is shrinking. */
  estimate: Estimate | undefined;
  divergence: Divergence | undefined;
}

/** Who should get deliveries, by consumer name, and whose backlog the operator has switched off. */
export interface Assignment {
  recipients: Map<string, () => Recipient>;
  inactive: string[];
}

const STOP_GRACE_MS = 5000;
const RETRY_MS = 500;

/** Keeps one worker running for each consumer, and does what an operator asks of a backlog. */
export class Dispatcher {
  onSkip: ((consumer: string, head: EntrySummary) => void) | undefined;
  private readonly workers = new Map<string, DeliveryWorker>();
  private readonly mutex = new Mutex();
  private notStarted: string | undefined = "the queue is starting";
  private closed = false;
  private readonly drain: DrainWatch;

  constructor(
    readonly queue: QueueLog,
    private readonly assignment: () => Assignment,
    private readonly log: Log,
  ) {
    this.drain = new DrainWatch(queue, log, monotonicClock, (backlog) => this.isStuck(backlog));
  }

  /** Why an entry appended now would not reach every node that should get it. */
  get obstacle(): string | undefined {
    return this.notStarted ?? (this.workers.size === 0 ? "no node is active" : undefined);
  }

  /** If the store cannot be reached, it goes on trying in the background. */
  async reconcileEventually(): Promise<void> {
    this.drain.start();
    await this.reconcile().catch((error: unknown) => {
      if (!(error instanceof Unavailable)) throw error;
    });
  }

  /** Brings workers and backlogs in line with the nodes, and resolves to the number of entries discarded. */
  reconcile(removed: readonly string[] = []): Promise<number> {
    return this.runWithRetry(async () => {
      const { recipients, inactive } = await this.syncWorkers();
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
    this.runWithRetry(() => this.syncWorkers().then(() => 0)).catch(() => {});
  }

  /** Gives each `to` the backlog of its `from`, around the `change` of addresses. A `reconcile` must follow. */
  handOver(renames: readonly { from: string; to: string }[], change: () => Promise<void>): Promise<void> {
    return this.mutex.run(async () => {
      const { queue } = this;
      const consumers = new Set((await queue.backlogs()).map(({ consumer }) => consumer));
      const moves = renames.filter(({ from }) => consumers.has(from));
      const taken = moves.find(({ to }) => consumers.has(to));
      if (taken) throw new OperatorError(`a backlog is kept for ${taken.to}; discard that first`);
      await Promise.all(moves.map(({ from }) => this.stopWorker(from, STOP_GRACE_MS)));
      let spare: "from" | "to" = "to";
      try {
        for (const { from, to } of moves) await queue.open(to, from);
        await change();
        spare = "from";
      } finally {
        for (const move of moves) await queue.drop(move[spare]);
      }
    });
  }

  /** Empties a backlog, and resolves to the number of entries that went. */
  discard(consumer: string): Promise<number> {
    return this.mutex.run(async () => {
      const worker = this.workers.get(consumer);
      const head = (await this.queue.backlogs()).find((backlog) => backlog.consumer === consumer)?.head;
      const entries = await (worker ? this.queue.clear(consumer) : this.queue.drop(consumer));
      if (worker && head) this.onSkip?.(consumer, head);
      return this.noteDiscarded(consumer, entries);
    });
  }

  async skip(consumer: string, head: EntrySummary): Promise<void> {
    const worker = this.workers.get(consumer);
    const reason = worker?.stuckOn ? `skipped by the operator after: ${worker.stuckOn}` : "skipped by the operator";
    await this.queue.skip(consumer, head.seq, reason);
    this.log.warn("an entry was skipped into the dead letters", { consumer, id: head.id });
    this.onSkip?.(consumer, head);
  }

  /** Lets a diverged node serve reads again. False when it had not diverged. */
  async resume(consumer: string): Promise<boolean> {
    const wasDiverged = await this.queue.setFlags(
      consumer,
      ({ divergence, seq }) => divergence && { divergence: undefined, resumedAt: Math.max(seq, divergence.seq) },
    );
    if (wasDiverged) this.log.info("a diverged node was resumed", { node: consumer });
    return wasDiverged;
  }

  wake(consumer: string): void {
    this.workers.get(consumer)?.wake();
  }

  async states(): Promise<QueueState[]> {
    const { recipients } = this.assignment();
    const backlogs = await this.queue.backlogs();
    this.drain.observe(backlogs);
    return backlogs.map((backlog) => ({
      ...backlog,
      estimate: this.drain.estimate(backlog),
      divergence: backlog.position.divergence,
      orphaned: !recipients.has(backlog.consumer),
      stuckOn: backlog.depth > 0 ? this.workers.get(backlog.consumer)?.stuckOn : undefined,
    }));
  }

  close(): Promise<void> {
    return this.mutex.run(async () => {
      this.closed = true;
      this.drain.stop();
      await Promise.all([...this.workers.keys()].map((consumer) => this.stopWorker(consumer, STOP_GRACE_MS)));
      await this.queue.close();
    });
  }

  /** Only the instance that delivers knows of a failure, but all know of a sick node. */
  private isStuck({ consumer }: Backlog): boolean {
    const isSick = deadStreak(this.queue.knownPositions.values()) >= DEAD_IN_A_ROW_WHEN_SICK;
    return isSick || this.workers.get(consumer)?.stuckOn !== undefined;
  }

  /** Runs `job` under the lock. A failure rejects, and the job is also retried in the background until it works. */
  private runWithRetry(job: () => Promise<number>): Promise<number> {
    return this.mutex.run(async () => {
      try {
        return this.closed ? 0 : await job();
      } catch (error) {
        this.notStarted &&= messageOf(error);
        setTimeout(() => this.runWithRetry(job).catch(() => {}), RETRY_MS).unref();
        throw error;
      }
    });
  }

  private async syncWorkers(): Promise<Assignment> {
    const assignment = this.assignment();
    const { recipients } = assignment;
    const leaving = [...this.workers.keys()].filter((consumer) => !recipients.has(consumer));
    await Promise.all(leaving.map((consumer) => this.stopWorker(consumer)));
    for (const [consumer, recipient] of recipients) {
      if (this.workers.has(consumer)) continue;
      const worker = new DeliveryWorker(consumer, this.queue, await this.queue.open(consumer), recipient(), this.log);
      this.workers.set(consumer, worker);
      worker.start();
    }
    this.notStarted = undefined;
    return assignment;
  }

  private async stopWorker(consumer: string, grace = 0): Promise<void> {
    await this.workers.get(consumer)?.stop(grace);
    this.workers.delete(consumer);
  }

  private noteDiscarded(consumer: string, entries: number): number {
    this.drain.forget(consumer);
    if (entries > 0) this.log.warn("a backlog was discarded", { consumer, entries });
    return entries;
  }

  private warnOfLostCursor(consumer: string): void {
    // Only a replica, whose name is a URL, can miss writes. The other kind is left over from proxy mode.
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
