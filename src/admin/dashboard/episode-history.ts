import type { Counts } from "../../stats/counts/counts.ts";
import { requireCounts } from "../count-pages.ts";
import { type AdminRouter, ApiError } from "../envelope.ts";

/** The dashboard's own route: an episode's downloads each day, over all of its enclosures, as its figures are. */
export function addEpisodeHistoryRoute(admin: AdminRouter, maybeCounts: Counts | undefined): void {
  admin.get("/overview/episode", async (c) => {
    const counts = requireCounts(maybeCounts);
    const { service = "", guid } = c.req.query();
    const episode = counts.episodes.list(service).find((episode) => episode.guid === guid);
    if (!episode) throw new ApiError(404, "the service's feeds have no episode with that guid");
    const byDate = new Map<string, number>();
    for (const file of new Set(episode.files)) {
      const rows = await counts.query({ by: "day", service, file, offset: 0, limit: Number.MAX_SAFE_INTEGER });
      for (const { key, downloads } of rows) byDate.set(key, (byDate.get(key) ?? 0) + downloads);
    }
    return c.json({ results: [...byDate].map(([key, downloads]) => ({ key, downloads })) });
  });
}
