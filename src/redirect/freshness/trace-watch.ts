import type { Log } from "../../base/log.ts";
import { checkDeadline } from "../../config/config.ts";
import { shown } from "../../config/setting.ts";
import type { Upstream } from "../../http/upstream.ts";
import { type Freshness, whyNotCurrent } from "../../pool/freshness.ts";
import type { Pool } from "../../pool/pool.ts";
import type { Source } from "../../pool/source.ts";
import { pauseBetweenPasses } from "../../pool/throttle.ts";
import { judge, type Reading } from "./judge.ts";
import { readTrace, type TraceResult } from "./read-trace.ts";
import { Timeline } from "./timeline.ts";
import type { Trace } from "./trace.ts";

/** The first clients wait for the traces that decide who is current, but for no more than this share of `--timeout`. */
const FIRST_ROUND_SHARE = 0.4;
/** Until the reference's trace has been read once, no mirror is known to be current. */
const FIRST_READ_RETRY_MS = 2000;

/** Reads one service's traces every `--refresh`, and tells its pool how current each mirror is. */
export class TraceWatch {
  private readonly timeline = new Timeline();
  private readonly readings = new WeakMap<Source, Reading>();
  private readonly beingRead = new Set<Source>();
  private round: ReturnType<typeof setTimeout> | undefined;
  private firstRound: ReturnType<typeof setTimeout> | undefined;
  private retry: ReturnType<typeof setTimeout> | undefined;
  private judging: ReturnType<typeof setTimeout> | undefined;
  /** The first round's reads are all back. */
  private hasHeardAll = false;
  private isStopped = false;

  constructor(
    private readonly pool: Pool,
    readonly path: string,
    private readonly upstream: Upstream,
    private readonly log: Log,
  ) {}

  start(): void {
    this.firstRound = setTimeout(() => this.endFirstRound(), checkDeadline(this.pool.options) * FIRST_ROUND_SHARE);
    this.readAll();
  }

  stop(): void {
    this.isStopped = true;
    for (const timer of [this.round, this.firstRound, this.retry, this.judging]) clearTimeout(timer);
    this.pool.reportFreshness(new Map(this.pool.sources.map((source) => [source, undefined])));
  }

  /** Starts a round now, and the next one `--refresh` later. */
  readAll(): void {
    const { nodes, reference, options } = this.pool;
    clearTimeout(this.round);
    this.round = setTimeout(() => this.readAll(), options.refresh);
    for (const source of reference ? [reference, ...nodes] : nodes) {
      if (source.config.active && source.health.state !== "down") void this.read(source);
    }
    // Lags grow though nothing is read.
    this.judgeSoon();
  }

  async read(source: Source): Promise<void> {
    if (this.beingRead.has(source)) return;
    this.beingRead.add(source);
    const result = await readTrace(this.upstream, source.urlOf(this.path), this.pool.options);
    this.beingRead.delete(source);
    if (this.isStopped) return;
    this.note(source, result);
    this.hasHeardAll ||= this.beingRead.values().every((other) => this.readings.has(other));
    if (source.role === "reference" && this.isInDoubt()) {
      clearTimeout(this.retry);
      this.retry = setTimeout(() => void this.read(source), FIRST_READ_RETRY_MS);
    }
    const decides = source.role === "reference" && "trace" in result;
    if (this.firstRound && (decides || this.beingRead.size === 0)) this.endFirstRound();
    else this.judgeSoon();
  }

  private note(source: Source, result: TraceResult): void {
    const before = this.readings.get(source);
    const { trace, previous, seenAt } = before ?? {};
    if ("fault" in result) {
      const { fault, isOutage, isExcused } = result;
      // An outage does not mend a bad trace.
      const stands = before && (isExcused || (isOutage && before.fault !== undefined && !before.isOutage));
      if (!stands) this.readings.set(source, { trace, previous, seenAt, fault, isOutage });
      return;
    }
    const hasChanged = trace !== undefined && trace.id !== result.trace.id;
    const since = hasChanged ? { previous: trace, seenAt: Date.now() } : { previous, seenAt: seenAt ?? Date.now() };
    this.readings.set(source, { trace: result.trace, ...since, fault: undefined });
    if (hasChanged) this.pool.reportSync(source);
  }

  private endFirstRound(): void {
    clearTimeout(this.firstRound);
    this.firstRound = undefined;
    this.judgeAll();
  }

  /** Readings that arrive together are judged together. */
  private judgeSoon(): void {
    this.judging ??= setTimeout(() => {
      this.judging = undefined;
      if (!this.firstRound) this.judgeAll();
    }, pauseBetweenPasses(this.pool.nodes.length));
  }

  /** Whether the newest trace so far may be a stale mirror's, only because it answered first. */
  private isInDoubt(): boolean {
    const { reference } = this.pool;
    const own = reference && this.readings.get(reference);
    if (reference && !own?.trace && (!own || own.isOutage)) return true;
    return !this.hasHeardAll && !own?.trace;
  }

  private originTrace(): Trace | undefined {
    const { reference } = this.pool;
    const own = reference && this.readings.get(reference);
    if (own && own.fault === undefined) return own.trace;
    // The last good trace of a source that is away still counts, or a stale mirror would be current meanwhile.
    const observations = this.pool.sources.flatMap((source) => {
      const { trace, previous } = this.readings.get(source) ?? {};
      return trace && source.config.active ? [{ trace, previous }] : [];
    });
    return this.timeline.newestAmong(observations);
  }

  private judgeAll(): void {
    const { pool } = this;
    const isInDoubt = this.isInDoubt();
    // A stale mirror's trace must not go down as a state that the origin was just seen in.
    const timeline = isInDoubt ? new Timeline() : this.timeline;
    const now = Date.now();
    const origin = { trace: this.originTrace(), timeline, isInDoubt };
    if (origin.trace) timeline.advance(origin.trace, now);
    const verdicts = new Map<Source, Freshness>();
    for (const source of pool.sources) {
      const reading = this.readings.get(source);
      if (!reading) continue;
      const freshness = judge(reading, origin, source.freshness, pool.options.maxLag, now);
      this.logChange(source, freshness, now);
      verdicts.set(source, freshness);
    }
    pool.reportFreshness(verdicts);
  }

  /** Being a little behind is routine, and is not logged. */
  private logChange({ role, service, server, freshness: before }: Source, after: Freshness, now: number): void {
    const troubleOf = (freshness?: Freshness): string => `${freshness?.isTooFarBehind ?? false} ${!!freshness?.fault}`;
    if (troubleOf(before) === troubleOf(after)) return;
    const fields = { service, [role]: shown(server, "url") };
    if (!after.fault && !after.isTooFarBehind) this.log.info(`the ${role}'s trace is good again`, fields);
    else this.log.warn(`the ${role} is not current`, { ...fields, reason: whyNotCurrent(after, now) });
  }
}
