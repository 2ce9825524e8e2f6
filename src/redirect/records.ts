import { TurnBatch } from "../base/end-of-turn.ts";
import type { Log } from "../base/log.ts";
import { monotonicClock } from "../base/time.ts";
import type { Live } from "../config/config.ts";
import { isPodcast, isUrl } from "../config/options/podcast.ts";
import { shortenAddress } from "../http/address.ts";
import { headerText } from "../http/headers.ts";
import type { Upstream } from "../http/upstream.ts";
import type { Counts } from "../stats/counts/counts.ts";
import type { Hit } from "../stats/counts/hit.ts";
import { EpisodeCatalog } from "../stats/episodes.ts";
import { StatsHook } from "../stats/hook/hook.ts";
import type { Metric } from "../stats/metrics.ts";
import type { Problem } from "../status/problem.ts";
import type { AgentsDownload } from "./agents-download.ts";
import type { Client } from "./client.ts";
import type { Download } from "./routing/download.ts";

const LONGEST_HEADER = 512;
const PROBE_RANGE = /^bytes=\s*0-[01]$/i;

/** A redirect that has been answered. It holds no request, whose headers may be gone by then. */
interface Served {
  download: Download;
  /** Where the client was sent. */
  base: string;
  address: string;
  method: string;
  agent: string;
  referer: string;
  range: string;
  country: string | undefined;
  isMissing: boolean | Promise<boolean>;
}

/** What is kept of each redirect: a record for the stats hook, and a hit for the download counts. */
export class Records {
  /** Undefined while counting is off. */
  counts: Counts | undefined;
  /** The feed reader keeps it current. */
  readonly episodes = new EpisodeCatalog();
  private readonly hook: StatsHook;
  private readonly served = new TurnBatch<Served>((served) => this.keep(served));
  private agentsDownload: AgentsDownload | undefined;

  constructor(
    private readonly live: Live,
    private readonly upstream: Upstream,
    private readonly log: Log,
  ) {
    this.hook = new StatsHook({ live, upstream, log, clock: monotonicClock, wallClock: Date.now, random: Math.random });
  }

  async start(): Promise<void> {
    const { log, upstream } = this;
    const config = this.live.current;
    const { data, agents } = config;
    if (data === undefined || config.countsDays === 0) {
      if (config.botsFile !== undefined) log.warn("--bots-file has no effect: downloads are counted only with --data");
      if (agents !== undefined) log.warn("--agents has no effect: downloads are counted only with --data");
      return;
    }
    const { Counts } = await import("../stats/counts/counts.ts");
    const counts = new Counts(data, this.episodes, log);
    await counts.start(config);
    this.counts = counts;
    if (agents === undefined || !isUrl(agents)) return;
    const { AgentsDownload } = await import("./agents-download.ts");
    this.agentsDownload = new AgentsDownload({
      url: agents,
      folder: data,
      upstream,
      log,
      onLists: (lists) => counts.useAgents(lists),
    });
    try {
      this.agentsDownload.start();
    } catch (error) {
      await counts.close();
      throw error;
    }
  }

  get areKept(): boolean {
    return this.counts !== undefined || this.live.current.stats !== undefined;
  }

  /**
   * `base` is where the client was sent. `isMissing` is true when not even the failback has the file. While that is
   * being found out it is a promise, which only the counts wait for.
   */
  add(download: Download, client: Client, base: string, isMissing: boolean | Promise<boolean> = false): void {
    if (!this.areKept) return;
    const { headers, method } = client.request;
    this.served.add({
      download,
      base,
      method,
      isMissing,
      address: client.address,
      country: this.counts && client.place?.country,
      agent: headers.get("user-agent") ?? "",
      referer: headers.get("referer") ?? "",
      range: client.range,
    });
  }

  async close(): Promise<void> {
    this.served.flush();
    this.agentsDownload?.close();
    await Promise.all([this.hook.close(), this.counts?.close()]);
  }

  problems(): Problem[] {
    return this.agentsDownload?.problems() ?? [];
  }

  metrics(): Metric[] {
    this.served.flush();
    return [...this.hook.metrics(), ...(this.counts?.metrics() ?? [])];
  }

  private keep(served: Served): void {
    const { download, base, address, isMissing } = served;
    const config = this.live.current;
    if (config.stats !== undefined) {
      this.hook.add({
        from_ip: config.shortenAddresses ? shortenAddress(address) : address,
        file_name: download.statsName,
        service: download.pool.name,
        dest: base.slice(base.indexOf("//") + 2),
        referer: headerText(served.referer),
      });
    }
    if (typeof isMissing === "boolean") this.counts?.add(this.hitOf(served));
    else this.counts?.addWhenKnown(this.hitOf(served), isMissing);
  }

  private hitOf({ download, base, address, country, method, agent, referer, range, isMissing }: Served): Hit {
    const { pool, file } = download;
    const onPodcast = isPodcast(pool.options);
    const mayNamePlayer = onPodcast && this.live.current.agents !== undefined;
    return {
      service: pool.name,
      file,
      node: base,
      country: country ?? "unknown",
      address,
      agent: agent.slice(0, LONGEST_HEADER),
      referer: mayNamePlayer ? referer.slice(0, LONGEST_HEADER) : "",
      isHead: method === "HEAD",
      isProbe: range !== "" && PROBE_RANGE.test(range),
      isMissing: isMissing === true,
      isPodcast: onPodcast,
      isEpisode: onPodcast && this.episodes.isEpisode(pool.name, file),
    };
  }
}
