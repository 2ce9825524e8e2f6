import { describeFileError, messageOf, OperatorError } from "../../../base/errors.ts";
import type { Log } from "../../../base/log.ts";
import { type Clock, pause } from "../../../base/time.ts";
import { shown } from "../../../config/setting.ts";
import type { RawHeaders } from "../../../http/headers.ts";
import type { Upstream } from "../../../http/upstream.ts";
import { FeedCopy } from "./copy.ts";
import { FeedRefusal, fetchFeed } from "./fetch.ts";
import type { FeedItem } from "./item.ts";
import { inSlices } from "./slices.ts";

const REFRESH_MS = 3 * 60_000;
const FIRST_RETRY_MS = 2000;
/** Last-Modified misses a second change within one second, and a feed that is put back to an older file. */
const UNCONDITIONAL_EVERY_MS = 3_600_000;

export interface FeedReaderDeps {
  /** The `--data` folder, if there is one. */
  folder: string | undefined;
  upstream: Upstream;
  log: Log;
  clock: Clock;
  onChange(): Promise<void>;
}

/** Keeps one feed's items current, and the last good ones in use while it cannot be read. */
export class FeedReader {
  /** Undefined until it has been read, now or before a restart. */
  items: FeedItem[] | undefined;
  fault: { reason: string; since: number } | undefined;
  /** Its URL with no secret. */
  readonly name: string;
  private readonly copy: FeedCopy | undefined;
  private isCopyCurrent = false;
  private hasLoaded = false;
  private conditions: RawHeaders = [];
  private conditionsUntil = 0;
  private waking = new AbortController();
  private isClosed = false;

  constructor(
    readonly url: string,
    private readonly deps: FeedReaderDeps,
  ) {
    this.name = shown(url, "url");
    this.copy = deps.folder === undefined ? undefined : new FeedCopy(deps.folder, url);
  }

  /** Takes the items of the kept copy. Throws an OperatorError for one of a newer format. */
  async load(): Promise<void> {
    try {
      this.items = await this.copy?.read();
      this.isCopyCurrent = this.items !== undefined;
    } catch (error) {
      if (error instanceof OperatorError) throw error;
      this.deps.log.warn("the kept copy of a feed cannot be read", { feed: this.name, file: this.copy?.path });
    }
    this.hasLoaded = true;
  }

  start(): void {
    void this.run();
  }

  /** If a reading is under way, another follows it. */
  readNow(): void {
    this.waking.abort();
  }

  close(): void {
    this.isClosed = true;
    this.waking.abort();
  }

  private async run(): Promise<void> {
    const { log } = this.deps;
    for (let failures = 0; !this.isClosed; ) {
      this.waking = new AbortController();
      let wait = REFRESH_MS;
      try {
        await this.refresh();
        if (this.fault) log.info("a feed is back", { feed: this.name });
        [this.fault, failures] = [undefined, 0];
      } catch (error) {
        if (this.isClosed) return;
        const reason = messageOf(error);
        if (reason !== this.fault?.reason) log.warn("cannot update a feed", { feed: this.name, reason });
        this.fault = { reason, since: this.fault?.since ?? Date.now() };
        const asked = error instanceof FeedRefusal ? error.retryAfterMs : 0;
        wait = Math.max(asked, Math.min(FIRST_RETRY_MS * 2 ** failures++, REFRESH_MS));
      }
      await pause(wait, this.waking.signal);
    }
  }

  private async refresh(): Promise<void> {
    const { upstream, log, clock, onChange } = this.deps;
    if (!this.hasLoaded) await this.load().then(onChange);
    const feed = await fetchFeed(upstream, this.url, clock() < this.conditionsUntil ? this.conditions : []);
    if (this.isClosed) return;
    if (feed) {
      [this.conditions, this.conditionsUntil] = [feed.conditions, clock() + UNCONDITIONAL_EVERY_MS];
      if (await this.adopt(feed.items)) {
        await onChange();
        log.info("read a feed", { feed: this.name, episodes: feed.items.length });
        for (const reason of feed.warnings) log.warn("a feed may be misread", { feed: this.name, reason });
      }
    }
    await this.keepCopy();
  }

  /** Whether they differ from the items in use. */
  private async adopt(fresh: FeedItem[]): Promise<boolean> {
    const old = this.items;
    let differs = old?.length !== fresh.length;
    await inSlices(fresh.entries(), ([index, item]) => {
      differs ||= JSON.stringify(item) !== JSON.stringify(old?.[index]);
    });
    if (differs) [this.items, this.isCopyCurrent] = [fresh, false];
    return differs;
  }

  private async keepCopy(): Promise<void> {
    if (!this.copy || !this.items || this.isCopyCurrent) return;
    await this.copy.write(this.items).catch((error) => {
      throw new Error(`it was read, but ${this.copy?.path} cannot be written: ${describeFileError(error)}`);
    });
    this.isCopyCurrent = true;
  }
}
