import { Buffer } from "node:buffer";
import { unescape as percentDecode } from "node:querystring";
import { type Log, sparingly } from "../base/log.ts";
import { backoff, finishWithin, pause, retryAfter } from "../base/time.ts";
import { USER_AGENT } from "../base/version.ts";
import type { Live } from "../config/config.ts";
import { discard } from "../http/body.ts";
import { headerValue } from "../http/headers.ts";
import { sendRepeatable, type Upstream, UpstreamFailure, type UpstreamResult } from "../http/upstream.ts";
import { originOf } from "../http/url.ts";
import { counter, gauge, labelled, type Metric } from "./metrics.ts";
import { RecordBuffer } from "./record-buffer.ts";

/** rlb's record, less the `id` and `ts` that the hook adds. */
export interface StatsRecord {
  from_ip: string;
  file_name: string;
  service: string;
  dest: string;
  referer: string;
}

const MOST_POSTS = 16;
const POST_TIMEOUT_MS = 10_000;
const BATCH_DELAY_MS = 1000;
const FLUSH_TIMEOUT_MS = 5000;
const TRIES_BEFORE_REQUEUE = 3;
const FLUSH_RETRY_MS = 250;

function isRefusal(status: number): boolean {
  return status >= 400 && status < 500 && status !== 408 && status !== 429;
}

/** Posts a record of each redirect to `--stats`, off the request path, and rides out the receiver's outages. */
export class StatsHook {
  private readonly buffer = new RecordBuffer();
  private readonly counts = { sent: 0, refused: 0, dropped: 0 };
  private readonly senders = new Set<Promise<void>>();
  private readonly flushing = new AbortController();
  private readonly mayWarn = { drop: sparingly(), refusal: sparingly(), outage: sparingly() };
  private batchTimer: ReturnType<typeof setTimeout> | undefined;
  private failing = false;
  private closed = false;
  private stampedAt = 0;
  private stamp = "";

  constructor(
    private readonly live: Live,
    private readonly upstream: Upstream,
    private readonly log: Log,
  ) {}

  add({ from_ip, file_name, service, dest, referer }: StatsRecord): void {
    const id = crypto.randomUUID();
    const line = JSON.stringify({ id, ts: this.timestamp(), from_ip, file_name, service, dest, referer });
    if (!this.buffer.add(line)) {
      this.counts.dropped++;
      if (this.mayWarn.drop())
        this.log.warn("the stats buffer is full; dropping records", { dropped: this.counts.dropped });
    } else if (this.buffer.waiting >= this.live.current.statsBatch) {
      this.startSender();
    } else {
      this.startBatchTimer();
    }
  }

  /** Sends what is waiting, for up to 5 s. */
  async close(): Promise<void> {
    clearTimeout(this.batchTimer);
    this.flushing.abort();
    this.startSender();
    await finishWithin(FLUSH_TIMEOUT_MS, this.idle());
    this.closed = true;
    if (this.buffer.held > 0) this.log.warn("stats records were not delivered", { dropped: this.buffer.held });
  }

  metrics(): Metric[] {
    return [
      counter("stats_records_total", "Stats records, by what became of them.", labelled("result", this.counts)),
      gauge("stats_buffered_records", "Stats records not yet delivered.", this.buffer.held),
    ];
  }

  private timestamp(): string {
    const now = Date.now();
    if (now !== this.stampedAt) this.stamp = new Date(now).toISOString();
    this.stampedAt = now;
    return this.stamp;
  }

  private async idle(): Promise<void> {
    while (this.senders.size > 0) await Promise.all(this.senders);
  }

  /** A batch that does not fill goes out after a second. */
  private startBatchTimer(): void {
    this.batchTimer ??= setTimeout(() => {
      this.batchTimer = undefined;
      this.startSender();
    }, BATCH_DELAY_MS);
  }

  private startSender(): void {
    if (this.buffer.waiting === 0 || this.senders.size >= (this.failing ? 1 : MOST_POSTS)) return;
    const sender = this.sendBatches().finally(() => {
      this.senders.delete(sender);
      if (this.buffer.waiting === 0 || this.closed) return;
      if (this.isBatchDue()) this.startSender();
      else this.startBatchTimer();
    });
    this.senders.add(sender);
  }

  private isBatchDue(): boolean {
    return this.buffer.waiting >= (this.flushing.signal.aborted ? 1 : this.live.current.statsBatch);
  }

  private async sendBatches(): Promise<void> {
    do {
      await this.deliverNext();
      if (this.closed) return;
      // After an outage, this brings the other senders back.
      if (this.isBatchDue()) this.startSender();
    } while (this.isBatchDue());
  }

  private async deliverNext(): Promise<void> {
    let batch = this.buffer.take(this.live.current.statsBatch);
    for (let failures = 0; !this.closed; failures++) {
      const { stats } = this.live.current;
      if (stats === undefined) {
        this.counts.dropped += batch.length;
        this.buffer.release(batch);
        return;
      }
      const result = await this.post(new URL(stats), batch);
      const answer = result instanceof UpstreamFailure ? undefined : result;
      if (answer) discard(answer.body);
      if (answer && (answer.status < 300 || isRefusal(answer.status))) return this.settle(batch, answer.status);
      this.failing = true;
      const reason = result instanceof UpstreamFailure ? result.reason : `status ${result.status}`;
      if (this.mayWarn.outage()) this.log.warn("the stats receiver is failing; keeping records for it", { reason });
      const asked = retryAfter(headerValue(answer?.headers ?? [], "retry-after"), Date.now());
      if (this.flushing.signal.aborted) await pause(FLUSH_RETRY_MS);
      else await pause(Math.max(asked, backoff(failures, Math.random)), this.flushing.signal);
      // The fault may lie in these records, which must not hold up the rest for ever.
      if (answer?.status === 500 && failures >= TRIES_BEFORE_REQUEUE - 1) {
        this.buffer.putBack(batch);
        batch = this.buffer.take(this.live.current.statsBatch);
      }
    }
  }

  private settle(batch: string[], status: number): void {
    this.failing = false;
    this.buffer.release(batch);
    this.counts[status < 300 ? "sent" : "refused"] += batch.length;
    if (status < 300 || !this.mayWarn.refusal()) return;
    this.log.warn("the stats receiver refused records; they are dropped", { status, dropped: this.counts.refused });
  }

  private post(url: URL, batch: string[]): Promise<UpstreamResult> {
    const isNdjson = this.live.current.statsBatch > 1 || batch.length > 1;
    const headers = ["User-Agent", USER_AGENT, "Content-Type", isNdjson ? "application/x-ndjson" : "application/json"];
    if (url.username || url.password) {
      const credentials = Buffer.from(percentDecode(`${url.username}:${url.password}`));
      headers.push("Authorization", `Basic ${credentials.toString("base64")}`);
    }
    const body = Buffer.from(batch.join("\n") + (isNdjson ? "\n" : ""));
    const target = url.pathname + url.search;
    return sendRepeatable(this.upstream, {
      origin: originOf(url),
      method: "POST",
      target,
      headers,
      body,
      timeout: POST_TIMEOUT_MS,
    });
  }
}
