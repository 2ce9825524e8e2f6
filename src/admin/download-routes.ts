import * as z from "zod/mini";
import type { Counts } from "../stats/counts/counts.ts";
import { DIMENSION_NAMES, PER_FILE_DIMENSIONS } from "../stats/counts/dimensions.ts";
import { type CountsRow, dayOf } from "../stats/counts/messages.ts";
import { answerPage, pageParameters, readParameters, requireCounts } from "./count-pages.ts";
import { type AdminRouter, ApiError } from "./envelope.ts";
import { addEpisodeRoutes } from "./episode-routes.ts";

const day = z.pipe(
  z.iso.date("a date such as 2026-01-31"),
  z.transform((text: string) => dayOf(Date.parse(text))),
);

const parameters = z.extend(pageParameters, {
  by: z._default(z.enum(DIMENSION_NAMES, DIMENSION_NAMES.join(", ")), "file"),
  from: z.optional(day),
  to: z.optional(day),
  file: z.optional(z.string()),
});

export function addDownloadRoutes(admin: AdminRouter, maybeCounts: Counts | undefined): void {
  admin.get("/downloads", (c) => {
    const counts = requireCounts(maybeCounts);
    const given = readParameters(c, parameters);
    const { by, from, to, service } = given;
    const file = given.file?.replace(/^\/+/, "");
    if (from !== undefined && to !== undefined && from > to) throw new ApiError(400, "from: it is later than to");
    if (file !== undefined && !PER_FILE_DIMENSIONS.includes(by))
      throw new ApiError(400, `file: one file's counts are kept only by ${PER_FILE_DIMENSIONS.join(", ")}`);
    return answerPage<CountsRow>(c, given, {
      name: `downloads-by-${by}`,
      columns: { [by]: "key", requests: "requests", downloads: "downloads" },
      read: (offset, limit) => counts.query({ by, from, to, service, file, offset, limit }),
    });
  });
  addEpisodeRoutes(admin, maybeCounts);
}
