import type { Log } from "../base/log.ts";
import { monotonicClock } from "../base/time.ts";
import type { Live } from "../config/config.ts";
import { shortenAddress } from "../http/address.ts";
import { headerText } from "../http/headers.ts";
import type { Upstream } from "../http/upstream.ts";
import type { Counts } from "../stats/counts/counts.ts";
import { StatsHook } from "../stats/hook/hook.ts";
import type { Metric } from "../stats/metrics.ts";
import type { Client } from "./client.ts";
import type { Download } from "./routing/download.ts";

const LONGEST_AGENT = 512;

/** What is kept of each redirect: a record for the stats hook, and a hit for the download counts. */
export class Records {
  /** Undefined while counting is off. */
  counts: Counts | undefined;
  private readonly hook: StatsHook;

  constructor(
    private readonly live: Live,
    upstream: Upstream,
    private readonly log: Log,
  ) {
    this.hook = new StatsHook({ live, upstream, log, clock: monotonicClock, wallClock: Date.now, random: Math.random });
  }

  async start(): Promise<void> {
    const config = this.live.current;
    if (config.data === undefined || config.countsDays === 0) {
      if (config.botsFile !== undefined)
        this.log.warn("--bots-file has no effect: downloads are counted only with --data");
      return;
    }
    const { Counts } = await import("../stats/counts/counts.ts");
    this.counts = new Counts(config.data, this.log);
    await this.counts.start(config);
  }

  /** `base` is where the client was sent. */
  add(download: Download, client: Client, base: string): void {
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
    const agent = request.headers.get("user-agent")?.slice(0, LONGEST_AGENT) ?? "";
    const country = client.place?.country ?? "unknown";
    this.counts.add({
      service,
      file: download.file,
      node: base,
      country,
      method: request.method,
      address: client.address,
      agent,
    });
  }

  async close(): Promise<void> {
    await Promise.all([this.hook.close(), this.counts?.close()]);
  }

  metrics(): Metric[] {
    return [...this.hook.metrics(), ...(this.counts?.metrics() ?? [])];
  }
}
