import type { Config } from "./config.ts";
import { isPodcast } from "./options/podcast.ts";
import type { Report } from "./report.ts";
import type { Settings } from "./setting.ts";

/** Warns of options for the stats hook and the counts that cannot do what they seem to. */
export function checkStats(config: Config, settings: Settings, report: Report): void {
  const { stats, statsBatch, agents, services } = config;
  if (stats !== undefined && statsBatch > 1 && /\/api\/insert\/?$/.test(new URL(stats).pathname)) {
    report.warn(
      settings.get("statsBatch")?.where ?? "--stats-batch",
      "--stats looks like rlb-stats, which keeps only the first record of each batch; leave this at 1",
    );
  }
  if (agents !== undefined && !services.some(({ options }) => isPodcast(options))) {
    report.warn(settings.get("agents")?.where ?? "--agents", "has no effect without --feed: it is for podcasts only");
  }
}
