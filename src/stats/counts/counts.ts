import { join, resolve } from "node:path";
import { Worker } from "node:worker_threads";
import { messageOf, OperatorError } from "../../base/errors.ts";
import { type Log, sparingly } from "../../base/log.ts";
import { finishWithin } from "../../base/time.ts";
import type { Config } from "../../config/config.ts";
import { counter, gauge, type Metric } from "../metrics.ts";
import { readBotsFile } from "./bots-file.ts";
import { HIT_FIELDS, type Hit, packHit } from "./hit.ts";
import {
  COUNTS_FILE,
  type CountsQuery,
  type CountsRow,
  dayOf,
  type FromThread,
  type ThreadSettings,
  type ToThread,
} from "./messages.ts";

const HITS_PER_MESSAGE = 500;
const SEND_DELAY_MS = 250;
const MOST_UNREAD_CHARACTERS = 32 * 1024 * 1024;
const MOST_QUERIES = 16;
const MOST_DOWNLOADS_A_DAY = 20_000_000;
const CLOSE_TIMEOUT_MS = 5000;

/** Download counts. The server only hands hits over; hashing, writing and querying happen on another thread. */
export class Counts {
  private worker: Worker | undefined;
  private fields: string[] = [];
  private day = 0;
  private sendTimer: ReturnType<typeof setTimeout> | undefined;
  /** The length of each message of hits that the thread has yet to read. */
  private readonly unread: number[] = [];
  private readonly queries = new Map<number, PromiseWithResolvers<CountsRow[]>>();
  private lastQuery = 0;
  private readonly ready = Promise.withResolvers<void>();
  private readonly closed = Promise.withResolvers<void>();
  private readonly mayWarn = { failing: sparingly(), dropped: sparingly(), full: sparingly() };
  private failing = false;
  private dropped = 0;

  constructor(
    private readonly folder: string,
    private readonly log: Log,
  ) {}

  async start({ countsDays: days, countsFiles: files, botsFile }: Config): Promise<void> {
    const botPatterns = botsFile === undefined ? [] : readBotsFile(botsFile);
    const folder = resolve(this.folder);
    const counts: ThreadSettings = { folder, days, files, downloads: MOST_DOWNLOADS_A_DAY, botPatterns };
    const { THREAD_URL } = await import("./thread.ts");
    this.worker = new Worker(new URL(THREAD_URL), { workerData: { counts } });
    this.worker.on("message", (message: FromThread) => this.receive(message));
    this.worker.on("error", (error) => {
      this.log.error("counting has stopped until a restart", { reason: messageOf(error) });
      this.failing = true;
      this.end();
    });
    await this.ready.promise;
  }

  add(hit: Hit): void {
    const day = dayOf(Date.now());
    if (day !== this.day) this.sendHits();
    this.day = day;
    packHit(this.fields, hit);
    if (this.fields.length >= HITS_PER_MESSAGE * HIT_FIELDS) this.sendHits();
    else this.sendTimer ??= setTimeout(() => this.sendHits(), SEND_DELAY_MS);
  }

  /** The answer includes every hit so far. Rejects with an OperatorError when the counts cannot be read. */
  async query(query: CountsQuery): Promise<CountsRow[]> {
    if (!this.worker) throw new OperatorError("counting has stopped; the log says why");
    if (this.queries.size >= MOST_QUERIES) throw new OperatorError("too many queries of the counts are waiting");
    const answer = Promise.withResolvers<CountsRow[]>();
    this.queries.set(++this.lastQuery, answer);
    this.sendHits();
    this.send({ type: "query", id: this.lastQuery, query });
    return answer.promise;
  }

  async close(): Promise<void> {
    this.sendHits();
    this.send({ type: "close" });
    if (this.worker) await finishWithin(CLOSE_TIMEOUT_MS, this.closed.promise);
    if (this.worker) this.log.warn("the last counts were not stored in time");
    this.end();
  }

  metrics(): Metric[] {
    return [
      counter("counts_dropped_total", "Redirects that could not be counted.", this.dropped),
      gauge("counts_failing", "1 while counts cannot be stored.", Number(this.failing)),
    ];
  }

  private send(message: ToThread): void {
    this.worker?.postMessage(message);
  }

  private sendHits(): void {
    const { day, fields, unread } = this;
    clearTimeout(this.sendTimer);
    this.sendTimer = undefined;
    this.fields = [];
    if (fields.length === 0) return;
    if (!this.worker || unread.reduce((sum, length) => sum + length, 0) > MOST_UNREAD_CHARACTERS) {
      this.drop(fields.length / HIT_FIELDS);
      return;
    }
    const packed = JSON.stringify(fields);
    unread.push(packed.length);
    this.send({ type: "hits", day, packed });
  }

  private drop(hits: number): void {
    this.dropped += hits;
    if (this.mayWarn.dropped()) this.log.warn("some redirects were not counted", { dropped: this.dropped });
  }

  private receive(message: FromThread): void {
    const { log, mayWarn } = this;
    const file = join(this.folder, COUNTS_FILE);
    switch (message.type) {
      case "taken":
        this.unread.shift();
        break;
      case "answer": {
        const answer = this.queries.get(message.id);
        this.queries.delete(message.id);
        if (message.rows) answer?.resolve(message.rows);
        else answer?.reject(new OperatorError(`cannot read ${file}: ${message.reason}`));
        break;
      }
      case "dropped":
        this.drop(message.hits);
        break;
      case "failing":
        this.failing = true;
        if (mayWarn.failing()) log.warn("cannot store counts; redirects go on", { file, reason: message.reason });
        break;
      case "recovered":
        this.failing = false;
        log.info("counts are being stored again");
        break;
      case "full":
        if (mayWarn.full()) log.warn("today's downloads are at their bound; only requests are counted");
        break;
      case "ready":
        this.ready.resolve();
        break;
      case "refused":
        this.ready.reject(new OperatorError(message.reason));
        this.end();
        break;
      case "closed":
        this.end();
    }
  }

  private end(): void {
    void this.worker?.terminate();
    this.worker = undefined;
    for (const { reject } of this.queries.values()) reject(new OperatorError("counting has stopped"));
    this.queries.clear();
    this.ready.resolve();
    this.closed.resolve();
  }
}
