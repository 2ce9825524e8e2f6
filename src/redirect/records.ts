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

/** What is kept of each redirect: a record for the stats hook, and a hit for the download counts. */
export class Records {
  /** Undefined while counting is off. */
  counts: Counts | undefined;
  /** The feed reader keeps it current. */
  readonly episodes = new EpisodeCatalog();
  private readonly hook: StatsHook;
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

  /**
   * `base` is where the client was sent. `isMissing` is true when not even the failback has the file. While that is
   * being found out it is a promise, which only the counts wait for.
   */
  add(download: Download, client: Client, base: string, isMissing: boolean | Promise<boolean> = false): void {
    const config = this.live.current;
    const { request } = client;
    const service = download.pool.name;
    if (config.stats !== undefined) {
      this.hook.add({
        from_ip: config.shortenAddresses ? shortenAddress(client.address) : client.address,
        file_name: download.statsName,
        service,
        dest: base.slice(base.indexOf("//") + 2),
        referer: headerText(request.headers.get("referer") ?? ""),
      });
    }
    if (!this.counts) return;
    const hit = this.hitOf(download, client, base, isMissing === true);
    if (typeof isMissing === "boolean") this.counts.add(hit);
    else this.counts.addWhenKnown(hit, isMissing);
  }

  async close(): Promise<void> {
    this.agentsDownload?.close();
    await Promise.all([this.hook.close(), this.counts?.close()]);
  }

  problems(): Problem[] {
    return this.agentsDownload?.problems() ?? [];
  }

  metrics(): Metric[] {
    return [...this.hook.metrics(), ...(this.counts?.metrics() ?? [])];
  }

  private hitOf({ pool, file }: Download, client: Client, node: string, isMissing: boolean): Hit {
    const { headers, method } = client.request;
    const range = headers.get("range");
    const onPodcast = isPodcast(pool.options);
    const mayNamePlayer = onPodcast && this.live.current.agents !== undefined;
    return {
      service: pool.name,
      file,
      node,
      country: client.place?.country ?? "unknown",
      address: client.address,
      agent: headers.get("user-agent")?.slice(0, LONGEST_HEADER) ?? "",
      referer: (mayNamePlayer && headers.get("referer")?.slice(0, LONGEST_HEADER)) || "",
      isHead: method === "HEAD",
      isProbe: range !== null && PROBE_RANGE.test(range),
      isMissing,
      isPodcast: onPodcast,
      isEpisode: onPodcast && this.episodes.isEpisode(pool.name, file),
    };
  }
}
