import type { Log } from "../base/log.ts";
import { type Clock, monotonicClock } from "../base/time.ts";
import type { Backlog, QueueLog } from "./log.ts";

const LOOK_EVERY_MS = 2000;
const LEAST_SAMPLE_GAP_MS = 250;
const RATE_SPAN_MS = 60_000;
const LOG_EVERY_MS = 30_000;
/** A busy queue always holds a few young entries, which are no backlog to report on. */
const LEAST_BACKLOG_AGE_MS = 3000;

export interface Estimate {
  /** How fast the backlog shrinks: deliveries, less new entries. */
  perSecond: number;
  seconds: number;
}

interface History {
  samples: { at: number; depth: number }[];
  loggedAt: number | undefined;
}

/** Estimates when each backlog will be gone, and logs its progress. It goes by depth, which every instance sees alike. */
export class DrainWatch {
  private readonly histories = new Map<string, History>();
  private timer: ReturnType<typeof setTimeout> | undefined;
  private isStopped = false;

  constructor(
    private readonly queue: Pick<QueueLog, "backlogs">,
    private readonly log: Log,
    private readonly clock: Clock = monotonicClock,
    /** A backlog that is stuck has no end in sight, however many entries left it before. */
    private readonly isStuck: (backlog: Backlog) => boolean = () => false,
  ) {}

  start(): void {
    const look = async (): Promise<void> => {
      const backlogs = await this.queue.backlogs().catch(() => undefined);
      if (this.isStopped) return;
      if (backlogs) this.observe(backlogs);
      this.timer = setTimeout(look, LOOK_EVERY_MS).unref();
    };
    void look();
  }

  stop(): void {
    this.isStopped = true;
    clearTimeout(this.timer);
  }

  /** For a backlog that was discarded, and so did not drain. */
  forget(consumer: string): void {
    this.histories.delete(consumer);
  }

  observe(backlogs: readonly Backlog[]): void {
    for (const consumer of this.histories.keys()) {
      if (!backlogs.some((backlog) => backlog.consumer === consumer)) this.forget(consumer);
    }
    for (const backlog of backlogs) {
      if (backlog.depth > 0) {
        this.sample(backlog);
        continue;
      }
      const { consumer } = backlog;
      if (this.histories.get(consumer)?.loggedAt !== undefined) this.log.info("a backlog is gone", { consumer });
      this.forget(consumer);
    }
  }

  /** The rate is taken since the backlog was last at its largest, so that the outage before does not count. */
  estimate(backlog: Backlog): Estimate | undefined {
    if (this.isStuck(backlog)) return undefined;
    const { consumer, depth } = backlog;
    const samples = this.histories.get(consumer)?.samples ?? [];
    const largest = Math.max(...samples.map((sample) => sample.depth));
    const peak = samples.findLast((sample) => sample.depth === largest);
    const elapsed = peak ? this.clock() - peak.at : 0;
    if (largest <= depth || elapsed < LEAST_SAMPLE_GAP_MS) return undefined;
    const perSecond = ((largest - depth) * 1000) / elapsed;
    return { perSecond: Number(perSecond.toPrecision(3)), seconds: Math.ceil(depth / perSecond) };
  }

  private sample(backlog: Backlog): void {
    const { consumer, depth, head } = backlog;
    const now = this.clock();
    const history = this.histories.get(consumer) ?? { samples: [], loggedAt: undefined };
    this.histories.set(consumer, history);
    const last = history.samples.at(-1);
    if (last && now - last.at < LEAST_SAMPLE_GAP_MS && depth <= last.depth) return;
    if (last && now - last.at < LEAST_SAMPLE_GAP_MS) last.depth = depth;
    else history.samples = [...history.samples.filter(({ at }) => now - at < RATE_SPAN_MS), { at: now, depth }];

    const isDue = now - (history.loggedAt ?? Number.NEGATIVE_INFINITY) >= LOG_EVERY_MS;
    const estimate = isDue && head && Date.now() - head.at >= LEAST_BACKLOG_AGE_MS && this.estimate(backlog);
    if (!estimate) return;
    history.loggedAt = now;
    const fields = { consumer, entries: depth, per_second: estimate.perSecond, eta_seconds: estimate.seconds };
    this.log.info("a backlog is draining", fields);
  }
}
