import { join, resolve } from "node:path";
import { Worker } from "node:worker_threads";
import { endOfTurn } from "../../base/end-of-turn.ts";
import { messageOf, OperatorError } from "../../base/errors.ts";
import { type Log, sparingly } from "../../base/log.ts";
import { finishWithin } from "../../base/time.ts";
import type { Config } from "../../config/config.ts";
import { isUrl } from "../../config/options/podcast.ts";
import { SMALL_THREAD } from "../../runtime/detect.ts";
import { readAgentsFolder, readBotsFile } from "../agents/files.ts";
import type { AgentLists } from "../agents/lists.ts";
import type { Episode, EpisodeCatalog } from "../episodes.ts";
import { counter, gauge, type Metric } from "../metrics.ts";
import type { EpisodeFigures } from "./episode-figures.ts";
import type { Hit } from "./hit.ts";
import {
  COUNTS_FILE,
  type CountsQuery,
  type CountsRow,
  dayOf,
  type FromThread,
  type Question,
  type ThreadSettings,
  type ToThread,
} from "./messages.ts";
import { bytesOf, HitPacker } from "./packing.ts";

const HITS_PER_MESSAGE = 2000;
const SEND_DELAY_MS = 250;
const MOST_UNREAD_BYTES = 32 * 1024 * 1024;
const MOST_QUERIES = 16;
const MOST_DOWNLOADS_A_DAY = 20_000_000;
const MOST_UNDECIDED_HITS = 10_000;
const CLOSE_TIMEOUT_MS = 5000;

/** Download counts. The server only hands hits over; hashing, writing and querying happen on another thread. */
export class Counts {
  private worker: Worker | undefined;
  private readonly packer = new HitPacker(HITS_PER_MESSAGE);
  private readonly undecided = new Set<Hit>();
  private day = 0;
  private sendTimer: ReturnType<typeof setTimeout> | undefined;
  /** The size of each message of hits that the thread has yet to read. */
  private readonly unread: number[] = [];
  private readonly queries = new Map<number, PromiseWithResolvers<unknown[]>>();
  private lastQuery = 0;
  private readonly ready = Promise.withResolvers<void>();
  private readonly closed = Promise.withResolvers<void>();
  private readonly mayWarn = { failing: sparingly(), dropped: sparingly(), full: sparingly() };
  private failing = false;
  private dropped = 0;

  constructor(
    private readonly folder: string,
    readonly episodes: EpisodeCatalog,
    private readonly log: Log,
  ) {}

  async start({ countsDays: days, countsFiles: files, botsFile, agents, services }: Config): Promise<void> {
    const botPatterns = botsFile === undefined ? [] : readBotsFile(botsFile);
    const lists = agents === undefined || isUrl(agents) ? undefined : readAgentsFolder(agents);
    const folder = resolve(this.folder);
    const counts: ThreadSettings = {
      folder,
      days,
      files,
      downloads: MOST_DOWNLOADS_A_DAY,
      services: services.map(({ name }) => name),
      botPatterns,
    };
    const { THREAD_URL } = await import("./thread.ts");
    this.worker = new Worker(new URL(THREAD_URL), { ...SMALL_THREAD, workerData: { counts } });
    this.worker.on("message", (message: FromThread) => this.receive(message));
    this.worker.on("error", (error) => {
      this.log.error("counting has stopped until a restart", { reason: messageOf(error) });
      this.failing = true;
      this.end();
    });
    await this.ready.promise;
    if (lists) this.useAgents(lists);
  }

  add(hit: Hit): void {
    const day = dayOf(Date.now());
    if (day !== this.day) this.sendHits();
    this.day = day;
    this.packer.add(hit);
    if (this.packer.isFull) this.sendHits();
    else this.sendTimer ??= setTimeout(() => this.sendHits(), SEND_DELAY_MS);
  }

  /** Counts a hit once it is known whether anybody has its file. When that cannot be learned, somebody has. */
  addWhenKnown(hit: Hit, isMissing: Promise<boolean>): void {
    const decide = (answer: boolean): void => {
      if (this.undecided.delete(hit)) this.add({ ...hit, isMissing: answer });
    };
    if (this.undecided.size < MOST_UNDECIDED_HITS) {
      this.undecided.add(hit);
      isMissing.then(decide, () => decide(false));
    } else {
      this.add(hit);
    }
  }

  /** For later hits, in place of the built-in table. */
  useAgents(lists: AgentLists): void {
    this.sendHits();
    this.send({ type: "agents", lists });
  }

  query(query: CountsQuery): Promise<CountsRow[]> {
    return this.ask({ type: "query", query });
  }

  figuresOf(episodes: Episode[]): Promise<EpisodeFigures[]> {
    return this.ask({
      type: "episodes",
      episodes: episodes.map(({ service, published, files }) => ({ service, published, files })),
    });
  }

  async close(): Promise<void> {
    for (const hit of this.undecided) this.add(hit);
    this.undecided.clear();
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

  /** The answer includes every hit so far. Rejects with an OperatorError when the counts cannot be read. */
  private async ask<Row>(question: Question): Promise<Row[]> {
    // This turn's redirects are added at its end.
    await endOfTurn();
    if (!this.worker) throw new OperatorError("counting has stopped; the log says why");
    if (this.queries.size >= MOST_QUERIES) throw new OperatorError("too many queries of the counts are waiting");
    const answer = Promise.withResolvers<unknown[]>();
    this.queries.set(++this.lastQuery, answer);
    this.sendHits();
    this.send({ ...question, id: this.lastQuery });
    return (await answer.promise) as Row[];
  }

  private send(message: ToThread): void {
    this.worker?.postMessage(message);
  }

  private sendHits(): void {
    const { day, packer, unread } = this;
    clearTimeout(this.sendTimer);
    this.sendTimer = undefined;
    if (packer.hits === 0) return;
    if (!this.worker || unread.reduce((sum, size) => sum + size, 0) > MOST_UNREAD_BYTES) {
      this.drop(packer.hits);
      packer.discard();
      return;
    }
    const hits = packer.take();
    unread.push(bytesOf(hits));
    this.send({ type: "hits", day, hits });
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
