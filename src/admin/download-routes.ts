import * as z from "zod/mini";
import type { Counts } from "../stats/counts/counts.ts";
import { DIMENSION_NAMES } from "../stats/counts/dimensions.ts";
import { type CountsRow, dayOf } from "../stats/counts/messages.ts";
import { type AdminRouter, ApiError } from "./envelope.ts";

const DEFAULT_PAGE = 1000;
const LARGEST_PAGE = 20_000;

const DATE = "a date such as 2026-01-31";
const day = z.pipe(
  z.iso.date(DATE),
  z.transform((text: string) => dayOf(Date.parse(text))),
);

function wholeNumber(expected: string, least: number, most: number): z.ZodMiniType<number, string> {
  const fits = (text: string): boolean => /^\d+$/.test(text) && Number(text) >= least && Number(text) <= most;
  return z.pipe(z.string().check(z.refine(fits, expected)), z.transform(Number));
}

const parameters = z.object({
  by: z._default(z.enum(DIMENSION_NAMES, DIMENSION_NAMES.join(", ")), "file"),
  from: z.optional(day),
  to: z.optional(day),
  service: z.optional(z.string()),
  format: z.optional(z.enum(["json", "csv"], "json or csv")),
  limit: z.optional(wholeNumber(`a number from 1 to ${LARGEST_PAGE}`, 1, LARGEST_PAGE)),
  after: z._default(wholeNumber("the value of next from the page before", 0, Number.MAX_SAFE_INTEGER), 0),
});

/**
 * A spreadsheet runs a cell that starts like a formula, so an apostrophe goes before it. One that splits at semicolons
 * ignores these quotes, so the same goes after a semicolon.
 */
function csvCell(text: string): string {
  return `"${text.replace(/(^|;)(?=[\s"]*[=+@-])/g, "$1'").replaceAll('"', '""')}"`;
}

/** The byte order mark is what makes Excel read it as UTF-8. */
function csv(heading: string, rows: CountsRow[]): string {
  const lines = rows.map(({ key, requests, downloads }) => `${csvCell(key)},${requests},${downloads}\r\n`);
  return `\uFEFF${heading},requests,downloads\r\n${lines.join("")}`;
}

export function addDownloadRoutes(admin: AdminRouter, counts: Counts | undefined): void {
  admin.get("/downloads", async (c) => {
    if (!counts)
      throw new ApiError(404, "downloads are not being counted; set --data, and leave --counts-days above 0");
    const given = Object.fromEntries(Object.entries(c.req.query()).filter(([, value]) => value !== ""));
    const { data, error } = parameters.safeParse(given);
    if (!data)
      throw new ApiError(400, error.issues.map(({ path, message }) => `${path}: expected ${message}`).join("; "));
    const { by, from, to, service, after } = data;
    if (from !== undefined && to !== undefined && from > to) throw new ApiError(400, "from: it is later than to");
    const isCsv = data.format === "csv";
    const limit = data.limit ?? (isCsv ? LARGEST_PAGE : DEFAULT_PAGE);

    const rows = await counts.query({ by, from, to, service, offset: after, limit: limit + 1 });
    const next = rows.length > limit ? after + limit : undefined;
    const results = rows.slice(0, limit);
    if (next) c.header("Link", `<?${new URLSearchParams({ ...given, after: String(next) })}>; rel="next"`);
    if (!isCsv) return c.json({ results, next });
    return c.body(csv(by, results), 200, {
      "Content-Type": "text/csv; charset=utf-8",
      "Content-Disposition": `attachment; filename="downloads-by-${by}.csv"`,
    });
  });
}
