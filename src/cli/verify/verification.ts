import { messageOf } from "../../base/errors.ts";
import { shown } from "../../config/setting.ts";
import type { Upstream } from "../../http/upstream.ts";
import type { Pool } from "../../pool/pool.ts";
import type { Pools } from "../../pool/pools.ts";
import { type Feed, FeedRefusal, fetchFeed } from "../../redirect/podcast/feed/fetch.ts";
import { misdirection } from "../../redirect/podcast/problems.ts";
import { buildShow, foreignHosts, type Show } from "../../redirect/podcast/show.ts";
import type { Download } from "../../redirect/routing/download.ts";
import { type Fault, faultsOf, type Target } from "./faults.ts";
import { type Copy, Inspector, sourcesToAsk } from "./inspector.ts";
import { notesOnItems, notesOnServers, notesOnShow } from "./notes.ts";

/** What `--json` prints. */
export interface Outcome {
  ok: boolean;
  /** How many were asked for, and of how many servers. */
  files: number;
  servers: number;
  faults: Fault[];
  /** Worth knowing, but no reason to hold an episode back. */
  notes: string[];
}

interface Reading {
  feed?: Feed | undefined;
  fault?: string;
  /** When its Retry-After ends, in Unix ms. */
  retryAt?: number;
}

/** One service's part of a round. */
interface Plan {
  pool: Pool;
  show: Show;
  targets: (Target & { host?: string; isDirect?: boolean })[];
}

function keyOf({ pool, fileId }: Download): string {
  return `${pool.name}/${fileId}`;
}

/** Verifies the named files, or else the podcasts' feeds, in rounds. A later round asks only about what was wrong. */
export class Verification {
  private readonly inspector: Inspector;
  private readonly readings = new Map<string, Reading>();
  private readonly copies = new Map<string, Copy[]>();

  constructor(
    private readonly upstream: Upstream,
    private readonly pools: Pools,
    private readonly services: readonly Pool[],
    private readonly named: readonly Download[],
  ) {
    this.inspector = new Inspector(upstream);
  }

  async round(onProgress: (done: number, total: number) => void): Promise<Outcome> {
    const urls = new Set(this.services.flatMap(({ options }) => options.feed ?? []));
    await Promise.all([...urls].map((url) => this.read(url)));
    const plans = await Promise.all(this.services.map((pool) => this.plan(pool)));
    const due = plans
      .flatMap(({ targets }) => targets)
      .filter((target) => !this.copies.has(keyOf(target.download)) || this.faultsOf(target).length > 0)
      .map(({ download }) => download);
    const found = await this.inspector.inspect(due, onProgress);
    for (const [index, download] of due.entries()) this.copies.set(keyOf(download), found[index] ?? []);

    const outcome: Outcome = { ok: true, files: 0, servers: 0, faults: [], notes: [] };
    for (const plan of plans) this.judge(plan, outcome);
    const servers = new Set(this.services.flatMap((pool) => sourcesToAsk(pool).map(({ server }) => server)));
    return { ...outcome, ok: outcome.faults.length === 0, servers: servers.size };
  }

  private async read(url: string): Promise<void> {
    const { feed, retryAt = 0 } = this.readings.get(url) ?? {};
    if (Date.now() < retryAt) return;
    try {
      this.readings.set(url, { feed: (await fetchFeed(this.upstream, url, feed?.conditions)) ?? feed });
    } catch (error) {
      const wait = error instanceof FeedRefusal ? error.retryAfterMs : 0;
      this.readings.set(url, { feed, fault: messageOf(error), retryAt: Date.now() + wait });
    }
  }

  private async plan(pool: Pool): Promise<Plan> {
    const feeds = (pool.options.feed ?? []).map((url) => ({ url, items: this.readings.get(url)?.feed?.items }));
    const show = await buildShow(pool, this.pools, feeds);
    const listed = new Map<string, Plan["targets"][number]>();
    for (const enclosure of show.episodes.flatMap(({ enclosures }) => enclosures)) {
      if (!listed.has(enclosure.download.fileId)) listed.set(enclosure.download.fileId, enclosure);
    }
    if (this.named.length === 0) return { pool, show, targets: [...listed.values()] };
    const own = new Map(this.named.filter((file) => file.pool === pool).map((file) => [file.fileId, file]));
    const targets = [...own.values()].map((download) => {
      const { length, type } = listed.get(download.fileId) ?? {};
      return { download, length, type };
    });
    return { pool, show, targets };
  }

  private faultsOf(target: Target): Fault[] {
    return faultsOf(target, this.copies.get(keyOf(target.download)) ?? []);
  }

  private judge(plan: Plan, outcome: Outcome): void {
    const { pool, show, targets } = plan;
    const notes = notesOnServers(pool);
    const isWholeFeed = this.named.length === 0;
    const feedFault = (url: string, detail: string): void => {
      const server = shown(url, "url");
      // A new episode is verified before it is in the feed, and perhaps before there is a feed.
      if (isWholeFeed)
        outcome.faults.push({ service: pool.name, file: null, server, role: "feed", kind: "feed", detail });
      else notes.push(`${server} gave no sizes or types: ${detail}`);
    };
    for (const url of pool.options.feed ?? []) {
      const { feed, fault } = this.readings.get(url) ?? {};
      const stranger = show.strangers.find((each) => each.url === url);
      if (fault !== undefined) feedFault(url, fault);
      else if (stranger)
        feedFault(url, `no enclosure is one of our files: ${misdirection(pool.name, stranger.example)}`);
      else if (feed?.items.length === 0) feedFault(url, "it has no enclosures");
      if (isWholeFeed) notes.push(...(feed ? notesOnItems(feed) : []).map((note) => `${shown(url, "url")}: ${note}`));
    }
    for (const item of isWholeFeed ? show.mistyped : []) {
      feedFault(pool.options.feed?.[0] ?? "", `"${item.title}" leads nowhere: ${misdirection(pool.name, item)}`);
    }
    const foreign = this.foreignHosts(plan);
    for (const target of targets) {
      if (target.host !== undefined && foreign.has(target.host)) continue;
      outcome.files++;
      outcome.faults.push(...this.faultsOf(target));
    }
    if (isWholeFeed) notes.push(...notesOnShow(pool.name, show));
    for (const host of foreign) notes.push(`no server has any episode on ${host}, so those count as hosted elsewhere`);
    outcome.notes.push(...notes.map((note) => (this.services.length > 1 ? `${pool.name}: ${note}` : note)));
  }

  private foreignHosts({ show, targets }: Plan): Set<string> {
    const known = targets.flatMap(({ download, host, isDirect }) => {
      const findings = (this.copies.get(keyOf(download)) ?? []).map(({ verdict }) => verdict.finding);
      const isFound = isDirect === true || findings.includes("has");
      return host !== undefined && (isFound || findings.includes("lacks")) ? [{ host, isFound }] : [];
    });
    return foreignHosts(known, show, Date.now());
  }
}
