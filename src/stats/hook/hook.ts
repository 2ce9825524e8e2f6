import { isoTime } from "../../base/iso-time.ts";
import { type Log, sparingly } from "../../base/log.ts";
import { type Clock, finishWithin, type Random, retryAfter } from "../../base/time.ts";
import type { Live } from "../../config/config.ts";
import { discard } from "../../http/body.ts";
import { headerValue } from "../../http/headers.ts";
import { postTo } from "../../http/post.ts";
import { type Upstream, UpstreamFailure, type UpstreamResult } from "../../http/upstream.ts";
import { counter, gauge, labelled, type Metric } from "../metrics.ts";
import { type Fault, Outbox, type Post } from "./outbox.ts";
import { Pace } from "./pace.ts";

/** rlb's record, less the `id` and `ts` that the hook adds. */
export interface StatsRecord {
  from_ip: string;
  file_name: string;
  service: string;
  dest: string;
  referer: string;
}

export interface StatsHookDeps {
  live: Live;
  upstream: Upstream;
  log: Log;
  clock: Clock;
  /** Milliseconds since 1970. */
  wallClock: () => number;
  random: Random;
}

const POST_TIMEOUT_MS = 10_000;
const FLUSH_TIMEOUT_MS = 5000;
const MINUTE_MS = 60_000;

function isRefusal(status: number): boolean {
  return status >= 400 && status < 500 && status !== 408 && status !== 429;
}

function faultOf(result: UpstreamResult): Fault {
  if (result instanceof UpstreamFailure) return result.maybeSent && result.blamesNode ? "error" : "outage";
  if (result.status === 429) return "outage";
  return result.status < 500 || result.status === 503 ? "busy" : "error";
}

/** Posts a record of each redirect to `--stats`, off the request path, and rides out the receiver's outages. */
export class StatsHook {
  private readonly outbox: Outbox;
  private readonly pace: Pace;
  private readonly counts = { sent: 0, refused: 0, dropped: 0 };
  private readonly mayWarn = { drop: sparingly(), refusal: sparingly(), outage: sparingly(), giveUp: sparingly() };
  private openPosts = 0;
  private timer: ReturnType<typeof setTimeout> | undefined;
  private timerAt = Number.POSITIVE_INFINITY;
  private onEmpty: (() => void) | undefined;
  private isClosed = false;

  constructor(private readonly deps: StatsHookDeps) {
    this.outbox = new Outbox(deps.clock, deps.random);
    this.pace = new Pace(deps.clock, deps.random);
  }

  add({ from_ip, file_name, service, dest, referer }: StatsRecord): void {
    const id = crypto.randomUUID();
    const now = this.deps.wallClock();
    const line = JSON.stringify({ id, ts: isoTime(now), from_ip, file_name, service, dest, referer });
    if (!this.outbox.add(line, Math.floor(now / MINUTE_MS))) {
      this.counts.dropped++;
      if (this.mayWarn.drop())
        this.deps.log.warn("the stats buffer is full; dropping records", { dropped: this.counts.dropped });
      return;
    }
    // With any other number waiting, a timer or an open POST is already due to look again.
    const { waiting } = this.outbox.buffer;
    if (waiting === 1 || waiting === this.deps.live.current.statsBatch) this.sendDue();
  }

  /** Sends what is waiting, for up to 5 s. */
  async close(): Promise<void> {
    const { promise: emptied, resolve } = Promise.withResolvers<void>();
    this.onEmpty = resolve;
    this.outbox.flush();
    this.pace.flush();
    this.sendDue();
    await finishWithin(FLUSH_TIMEOUT_MS, emptied);
    this.isClosed = true;
    clearTimeout(this.timer);
    const { held } = this.outbox.buffer;
    if (held > 0) this.deps.log.warn("stats records were not delivered", { dropped: held });
  }

  metrics(): Metric[] {
    return [
      counter("stats_records_total", "Stats records, by what became of them.", labelled("result", this.counts)),
      gauge("stats_buffered_records", "Stats records not yet delivered.", this.outbox.buffer.held),
    ];
  }

  /** Opens every POST that may leave now, and sets a timer for the next. */
  private sendDue(): void {
    const { outbox, pace } = this;
    const { stats, statsBatch } = this.deps.live.current;
    if (stats === undefined) this.counts.dropped += outbox.clear();
    if (outbox.buffer.held === 0) this.onEmpty?.();
    while (stats !== undefined && !this.isClosed && outbox.buffer.held > 0 && this.openPosts < pace.mostOpen) {
      const next = this.deps.clock() < pace.nextAt ? pace.nextAt : outbox.next(statsBatch);
      if (typeof next === "number") {
        this.wakeAt(next);
        return;
      }
      void this.deliver(new URL(stats), next);
    }
  }

  private wakeAt(time: number): void {
    if (time >= this.timerAt) return;
    clearTimeout(this.timer);
    this.timerAt = time;
    this.timer = setTimeout(
      () => {
        this.timerAt = Number.POSITIVE_INFINITY;
        this.sendDue();
      },
      Math.max(1, Math.ceil(time - this.deps.clock())),
    );
  }

  private async deliver(url: URL, post: Post): Promise<void> {
    const startedAt = this.deps.clock();
    this.openPosts++;
    this.pace.started();
    const result = await this.post(url, post.records);
    this.openPosts--;
    const answer = result instanceof UpstreamFailure ? undefined : result;
    if (answer) discard(answer.body);
    if (answer && (answer.status < 300 || isRefusal(answer.status))) this.settle(post, answer.status);
    else this.retryLater(post, result, startedAt);
    this.sendDue();
  }

  private settle(post: Post, status: number): void {
    const { counts, mayWarn } = this;
    const { log } = this.deps;
    const isAccepted = status < 300;
    const givenUp = this.outbox.settle(post, isAccepted);
    this.pace.answered();
    counts[isAccepted ? "sent" : "refused"] += post.records.length;
    counts.refused += givenUp;
    if (givenUp > 0 && mayWarn.giveUp())
      log.warn("the stats receiver keeps failing some records and takes others; they are dropped", {
        dropped: givenUp,
      });
    if (!isAccepted && mayWarn.refusal())
      log.warn("the stats receiver refused records; they are dropped", { status, dropped: counts.refused });
  }

  private retryLater(post: Post, result: UpstreamResult, startedAt: number): void {
    const answer = result instanceof UpstreamFailure ? undefined : result;
    const fault = faultOf(result);
    const isRateLimit = answer?.status === 429;
    const retryAfterMs = retryAfter(headerValue(answer?.headers ?? [], "retry-after"), this.deps.wallClock());
    this.pace.failed({ startedAt, isRateLimit, isRepeat: post.strikes > 0 && fault !== "outage", retryAfterMs });
    this.outbox.fail(post, fault);
    if (this.isClosed || !this.mayWarn.outage()) return;
    const reason = result instanceof UpstreamFailure ? result.reason : `status ${result.status}`;
    if (isRateLimit) this.deps.log.warn("the stats receiver limits its rate; slowing down, and keeping records for it");
    else this.deps.log.warn("the stats receiver is failing; keeping records for it", { reason });
  }

  private post(url: URL, batch: string[]): Promise<UpstreamResult> {
    const isNdjson = this.deps.live.current.statsBatch > 1 || batch.length > 1;
    const contentType = isNdjson ? "application/x-ndjson" : "application/json";
    const body = batch.join("\n") + (isNdjson ? "\n" : "");
    return postTo(this.deps.upstream, url, { contentType, body, timeout: POST_TIMEOUT_MS });
  }
}
