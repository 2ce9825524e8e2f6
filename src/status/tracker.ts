import { messageOf } from "../base/errors.ts";
import type { Clock } from "../base/time.ts";
import type { Live } from "../config/config.ts";
import type { Pools } from "../pool/pools.ts";
import type { Dispatcher } from "../queue/dispatcher.ts";
import type { Metric } from "../stats/metrics.ts";
import { type Ratio, type RatioHistory, RECENT_MS, recentGrowth, withReading } from "./history.ts";
import { type Loss, lastingLosses, lossesOf } from "./losses.ts";
import { nodeProblems } from "./nodes.ts";
import type { Problem, ProblemSource } from "./problem.ts";
import { type QueueSummary, queueProblems, storageProblems, summariseQueue } from "./queue.ts";
import { type Rate, rateProblems, ratesOf } from "./rates.ts";
import { referenceProblems } from "./reference.ts";
import { totalsOf } from "./totals.ts";
import { TrafficHistory } from "./traffic.ts";

const CHECK_INTERVAL_MS = 5000;

export interface TrackerDeps {
  live: Live;
  pools: Pools;
  metrics(): Promise<Metric[]>;
  /** Absent in redirect mode. */
  dispatcher?: Dispatcher | undefined;
  sources: ProblemSource[];
  clock: Clock;
}

export interface TrackedProblem extends Problem {
  since: number;
  /** Whether `since` is only when it was first noticed, so that it may be older. */
  noticed: boolean;
}

export interface Status {
  /** The worst first. Empty when all is well. */
  problems: TrackedProblem[];
  /** Losses since the start that have stopped, and so are no longer problems. */
  pastLosses: Problem[];
}

/** A source that fails must not hide the others' problems. */
async function problemsOf(source: ProblemSource, index: number): Promise<Problem[]> {
  try {
    return (await source.problems?.()) ?? [];
  } catch (error) {
    const title = "Some problems cannot be checked";
    return [{ key: `unchecked:${index}`, level: "warn", title, detail: messageOf(error) }];
  }
}

/** Runs every rule, and remembers what the rules cannot: how counters have grown, and when each problem began. */
export class ProblemTracker {
  readonly traffic: TrafficHistory;
  private status: Status = { problems: [], pastLosses: [] };
  private histories = new Map<string, RatioHistory & Pick<Rate, "counter">>();
  private readonly lastLosses = new Map<string, { count: number; at: number }>();
  private checksBegun = 0;
  private newestJudged = 0;
  private timer: ReturnType<typeof setTimeout> | undefined;

  constructor(private readonly deps: TrackerDeps) {
    this.traffic = new TrafficHistory(deps.clock());
  }

  /** Checks every few seconds, so that rates and times are right whenever someone asks. A second call does nothing. */
  start(): void {
    if (this.timer) return;
    const checkAndRepeat = async (): Promise<void> => {
      // Whoever asks for the status next meets the same error, and reports it.
      await this.check().catch(() => {});
      if (this.timer) this.timer = setTimeout(checkAndRepeat, CHECK_INTERVAL_MS).unref();
    };
    this.timer = setTimeout(checkAndRepeat, CHECK_INTERVAL_MS).unref();
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  /** The status at this moment. */
  async check(): Promise<Status> {
    const { metrics, dispatcher, sources } = this.deps;
    const turn = ++this.checksBegun;
    const readings = await Promise.all([
      metrics(),
      dispatcher && summariseQueue(dispatcher).catch(messageOf),
      Promise.all(sources.map(problemsOf)),
    ]);
    // A check that waited for NATS may end after a later one, and its counters would then seem to have fallen.
    if (turn > this.newestJudged) {
      this.newestJudged = turn;
      this.traffic.add(totalsOf(readings[0]), this.deps.clock());
      this.status = this.judge(...readings);
    }
    return this.status;
  }

  /** The recent requests by which the last check judged a rate, over all services. */
  recent(counter: Rate["counter"]): Ratio {
    return recentGrowth([...this.histories.values()].flatMap((rate) => (rate.counter === counter ? rate.steps : [])));
  }

  /** `queue` is the reason, if it could not be read. */
  private judge(metrics: Metric[], queue: QueueSummary | string | undefined, reported: Problem[][]): Status {
    const { live, pools } = this.deps;
    const { mode } = live.current;
    const storage = storageProblems(metrics, typeof queue === "string" ? queue : undefined);
    const losses = this.withoutNatsRefusals(lossesOf(metrics), storage);
    const recentLosses = losses.filter((loss) => this.isRecent(loss));
    const problems = [
      ...nodeProblems(pools.all, mode),
      ...referenceProblems(pools.all),
      ...storage,
      ...(typeof queue === "object" ? queueProblems(queue, pools.nodes, Date.now()) : []),
      ...reported.flat(),
      ...this.highRates(ratesOf(metrics, pools.all, mode)),
      ...recentLosses,
      ...lastingLosses(metrics),
    ];
    problems.sort((a, b) => Number(b.level === "bad") - Number(a.level === "bad"));
    return { problems: this.dated(problems), pastLosses: losses.filter((loss) => !recentLosses.includes(loss)) };
  }

  /** Writes that are refused while NATS is away belong to that problem, and afterwards are a past loss. */
  private withoutNatsRefusals(losses: Loss[], storage: Problem[]): Loss[] {
    const [isAway, wasAway] = [storage, this.status.problems].map((all) => all.some(({ key }) => key === "nats"));
    const refusals = losses.find(({ key }) => key === "queue-full");
    // The first check after its return still finds the last refusals of the outage.
    if (refusals && (isAway || wasAway)) {
      this.lastLosses.set(refusals.key, { count: refusals.count, at: Number.NEGATIVE_INFINITY });
    }
    return isAway ? losses.filter((loss) => loss !== refusals) : losses;
  }

  private isRecent({ key, count }: Loss): boolean {
    const now = this.deps.clock();
    const last = this.lastLosses.get(key);
    if (last?.count === count) return now - last.at <= RECENT_MS;
    this.lastLosses.set(key, { count, at: now });
    return true;
  }

  private highRates(rates: Rate[]): Problem[] {
    const before = this.histories;
    // A new map each time forgets the services that a reload removed.
    this.histories = new Map();
    return rates.flatMap((rate) => {
      const history = withReading(before.get(rate.key), rate, this.deps.clock());
      this.histories.set(rate.key, { ...history, counter: rate.counter });
      return rateProblems(rate, recentGrowth(history.steps));
    });
  }

  /** A problem keeps its first `since` for as long as its key lasts. */
  private dated(problems: Problem[]): TrackedProblem[] {
    const known = new Map(this.status.problems.map((problem) => [problem.key, problem]));
    return problems.map(({ key, level, title, detail, parts, since: began }) => {
      const { since, noticed } = known.get(key) ?? { since: began ?? Date.now(), noticed: began === undefined };
      return { key, level, title, detail, parts, since, noticed };
    });
  }
}
