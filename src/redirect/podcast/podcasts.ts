import type { Log } from "../../base/log.ts";
import { Mutex } from "../../base/mutex.ts";
import type { Clock } from "../../base/time.ts";
import type { Config, Live } from "../../config/config.ts";
import { isPodcast } from "../../config/options/podcast.ts";
import type { Upstream } from "../../http/upstream.ts";
import type { Pool } from "../../pool/pool.ts";
import type { Pools } from "../../pool/pools.ts";
import { Throttle } from "../../pool/throttle.ts";
import type { EpisodeCatalog } from "../../stats/episodes.ts";
import type { Problem } from "../../status/problem.ts";
import type { FileCheck } from "../check/file-check.ts";
import { FeedReader } from "./feed/reader.ts";
import { FileHistory } from "./file-history.ts";
import { Holdings } from "./holdings.ts";
import { type Assignment, Lane } from "./lane.ts";
import { enclosureProblems, feedProblem, gapProblems } from "./problems.ts";
import { buildShow, type Show } from "./show.ts";

/** Answers are gathered for this long before the shows are looked over. */
const REVIEW_DELAY_MS = 1000;

export interface PodcastsDeps {
  live: Live;
  pools: Pools;
  files: FileCheck;
  catalog: EpisodeCatalog;
  upstream: Upstream;
  log: Log;
  clock: Clock;
}

interface Podcast {
  holdings: Holdings;
  /** What the catalog was last filled from. */
  listed?: { show: Show; foreignHosts: string };
  logged: Set<string>;
}

/** Reads the services' feeds, lists their episodes, and has them checked on the mirrors. */
export class Podcasts {
  /** By URL, since services may share a feed. */
  private readonly readers = new Map<string, FeedReader>();
  private readonly podcasts = new Map<Pool, Podcast>();
  private readonly lanes = new Map<string, Lane>();
  private readonly rebuilding = new Mutex();
  private readonly history: FileHistory;
  private config: Config | undefined;
  private reviewTimer: ReturnType<typeof setTimeout> | undefined;
  private unsubscribe: (() => void) | undefined;
  private isClosed = false;

  constructor(private readonly deps: PodcastsDeps) {
    this.history = new FileHistory(deps.live.current.data, deps.log);
  }

  /** Puts the kept copies in use, and waits for no feed. Throws an OperatorError for a copy of a newer format. */
  async loadCopies(): Promise<void> {
    await this.history.load();
    for (const url of this.feedUrls()) {
      const reader = this.createReader(url);
      await reader.load();
      this.readers.set(url, reader);
    }
    await this.rebuild();
  }

  start(): void {
    const { pools, files, clock } = this.deps;
    files.sizeElsewhere = (mirror, { pool, fileId }) => this.podcasts.get(pool)?.holdings.trueSize(fileId, mirror);
    files.onVerdict = (source, file, verdict) => {
      const { pool, fileId } = file;
      const holdings = this.podcasts.get(pool)?.holdings;
      if (!holdings?.note(source, fileId, verdict, clock())) return;
      this.reviewSoon();
      for (const mirror of holdings.shorterThan(source, fileId)) files.renew(mirror, file);
      if (verdict.finding === "has") return;
      for (const each of [source, pool.failback]) if (each) this.lanes.get(each.origin.host)?.wake();
    };
    const assigning = new Throttle(
      () => pools.nodeCount,
      () => this.assignLanes(),
    );
    this.unsubscribe = pools.subscribe(({ type }) => {
      if (type === "nodes") this.followConfig();
      else if (type !== "suspect") assigning.request();
    });
    for (const reader of this.readers.values()) reader.start();
    this.config = this.readers.size > 0 ? this.deps.live.current : undefined;
    this.followConfig();
  }

  problems(): Problem[] {
    return [...this.podcasts].flatMap(([pool, podcast]) => [
      ...this.readersOf(pool).flatMap((reader) => feedProblem(pool.name, reader)),
      ...this.review(podcast),
    ]);
  }

  close(): void {
    this.isClosed = true;
    this.unsubscribe?.();
    this.deps.files.onVerdict = undefined;
    this.deps.files.sizeElsewhere = undefined;
    clearTimeout(this.reviewTimer);
    for (const reader of this.readers.values()) reader.close();
    for (const lane of this.lanes.values()) lane.assign([]);
  }

  private feedUrls(): Set<string> {
    return new Set(this.deps.pools.all.flatMap(({ options }) => options.feed ?? []));
  }

  private readersOf({ options }: Pool): FeedReader[] {
    return [...new Set(options.feed)].flatMap((url) => this.readers.get(url) ?? []);
  }

  private createReader(url: string): FeedReader {
    return new FeedReader(url, { ...this.deps, folder: this.deps.live.current.data, onChange: () => this.rebuild() });
  }

  /** Nodes change on a reload, which also reads the feeds again, and through the admin API, which does not. */
  private followConfig(): void {
    const { current } = this.deps.live;
    if (current !== this.config) {
      this.config = current;
      const urls = this.feedUrls();
      for (const [url, reader] of this.readers) {
        if (urls.delete(url)) reader.readNow();
        else if (this.readers.delete(url)) reader.close();
      }
      for (const url of urls) {
        const reader = this.createReader(url);
        this.readers.set(url, reader);
        reader.start();
      }
      for (const { holdings } of this.podcasts.values()) holdings.retryMisses();
    }
    this.assignLanes();
    void this.rebuild();
  }

  private rebuild(): Promise<void> {
    const { pools, catalog } = this.deps;
    return this.rebuilding.run(async () => {
      const current = pools.all.filter(({ options }) => isPodcast(options));
      for (const pool of this.podcasts.keys()) {
        if (!current.includes(pool) && this.podcasts.delete(pool)) catalog.set(pool.name, []);
      }
      for (const pool of current) {
        const show = await buildShow(pool, pools, this.readersOf(pool));
        show.episodes = this.history.follow(pool.name, show.episodes);
        const podcast = this.podcasts.get(pool) ?? { holdings: new Holdings(pool), logged: new Set() };
        this.podcasts.set(pool, podcast);
        podcast.holdings.follow(show, Date.now());
        this.review(podcast);
      }
      this.assignLanes();
      await this.history.save();
    });
  }

  private assignLanes(): void {
    if (this.isClosed || !this.unsubscribe) return;
    const { pools, files, clock } = this.deps;
    const all: Assignment[] = [...this.podcasts.values()].flatMap(({ holdings }) =>
      holdings.sources.map((source) => ({ holdings, source })),
    );
    const byHost = Map.groupBy(all, ({ source }) => source.origin.host);
    for (const host of byHost.keys()) if (!this.lanes.has(host)) this.lanes.set(host, new Lane(files, clock));
    // The lane of a host that is only down stays, and so remembers its pace.
    const hosts = new Set(pools.all.flatMap(({ sources }) => sources.map(({ origin }) => origin.host)));
    for (const [host, lane] of this.lanes) {
      lane.assign(byHost.get(host) ?? []);
      if (!hosts.has(host)) this.lanes.delete(host);
    }
    this.reviewSoon();
  }

  private reviewSoon(): void {
    this.reviewTimer ??= setTimeout(() => {
      this.reviewTimer = undefined;
      for (const podcast of this.podcasts.values()) this.review(podcast);
      // A file that has just become a problem is asked for sooner.
      for (const lane of this.lanes.values()) lane.wake();
    }, REVIEW_DELAY_MS);
  }

  /** Brings the catalog up to date, logs what has newly gone wrong, and returns all that is. */
  private review(podcast: Podcast): Problem[] {
    const { catalog, log } = this.deps;
    const { show, pool } = podcast.holdings;
    const now = Date.now();
    const gaps = podcast.holdings.gaps(now);
    const foreignHosts = [...gaps.foreignHosts].join();
    if (podcast.listed?.show !== show || podcast.listed.foreignHosts !== foreignHosts) {
      if (foreignHosts && foreignHosts !== podcast.listed?.foreignHosts) {
        log.info("no mirror has any episode of these hosts, so they are left out", {
          service: pool.name,
          hosts: foreignHosts,
        });
      }
      podcast.listed = { show, foreignHosts };
      catalog.set(
        pool.name,
        show.episodes.filter(({ enclosures }) => enclosures.some(({ host }) => !gaps.foreignHosts.has(host))),
      );
    }
    const problems = [...enclosureProblems(pool.name, show, now), ...gapProblems(pool.name, gaps)];
    for (const { key, title, detail } of problems) if (!podcast.logged.has(key)) log.warn(title, { detail });
    podcast.logged = new Set(problems.map(({ key }) => key));
    return problems;
  }
}
