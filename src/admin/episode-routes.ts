import type { Counts } from "../stats/counts/counts.ts";
import type { EpisodeFigures } from "../stats/counts/episode-figures.ts";
import { answerPage, pageParameters, readParameters, requireCounts } from "./count-pages.ts";
import { type AdminRouter, ApiError } from "./envelope.ts";

export interface EpisodeRow extends EpisodeFigures {
  service: string;
  guid: string;
  title: string;
  published: string | null;
  file: string;
}

const FIELDS = [
  "service",
  "guid",
  "title",
  "published",
  "file",
  "downloads",
  "first_day",
  "first_7_days",
  "first_30_days",
] as const;

async function readEpisodes(
  counts: Counts,
  service: string | undefined,
  offset: number,
  limit: number,
): Promise<EpisodeRow[]> {
  const episodes = counts.episodes.list(service).slice(offset, offset + limit);
  const figures = await counts.figuresOf(episodes);
  return episodes.map(({ service, guid, title, published, files }, index) => ({
    service,
    guid,
    title,
    published: published === undefined ? null : new Date(published).toISOString(),
    file: files[0] ?? "",
    ...(figures[index] as EpisodeFigures),
  }));
}

export function addEpisodeRoutes(admin: AdminRouter, maybeCounts: Counts | undefined): void {
  admin.get("/episodes", (c) => {
    const counts = requireCounts(maybeCounts);
    if (c.req.query("from") || c.req.query("to")) {
      throw new ApiError(400, "an episode's figures are of all time; for a period, use /downloads?by=file");
    }
    const given = readParameters(c, pageParameters);
    return answerPage<EpisodeRow>(c, given, {
      name: "episodes",
      columns: Object.fromEntries(FIELDS.map((field) => [field, field])),
      read: (offset, limit) => readEpisodes(counts, given.service, offset, limit),
    });
  });
}
