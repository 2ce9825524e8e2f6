// What the routes of the counts share: their parameters, their paging and their CSV.
import type { Context } from "hono";
import * as z from "zod/mini";
import type { Counts } from "../stats/counts/counts.ts";
import { ApiError } from "./envelope.ts";

const DEFAULT_PAGE = 1000;
const LARGEST_PAGE = 20_000;

function wholeNumber(expected: string, least: number, most: number): z.ZodMiniType<number, string> {
  const fits = (text: string): boolean => /^\d+$/.test(text) && Number(text) >= least && Number(text) <= most;
  return z.pipe(z.string().check(z.refine(fits, expected)), z.transform(Number));
}

export const pageParameters = z.object({
  service: z.optional(z.string()),
  format: z.optional(z.enum(["json", "csv"], "json or csv")),
  limit: z.optional(wholeNumber(`a number from 1 to ${LARGEST_PAGE}`, 1, LARGEST_PAGE)),
  after: z._default(wholeNumber("the value of next from the page before", 0, Number.MAX_SAFE_INTEGER), 0),
});

export function requireCounts(counts: Counts | undefined): Counts {
  if (counts) return counts;
  throw new ApiError(404, "downloads are not being counted; set --data, and leave --counts-days above 0");
}

/** An empty parameter, as a form sends, is an absent one. */
function givenParameters(c: Context): Record<string, string> {
  return Object.fromEntries(Object.entries(c.req.query()).filter(([, value]) => value !== ""));
}

export function readParameters<Parameters>(c: Context, schema: z.ZodMiniType<Parameters>): Parameters {
  const { data, error } = schema.safeParse(givenParameters(c));
  if (!error) return data;
  throw new ApiError(400, error.issues.map(({ path, message }) => `${path}: expected ${message}`).join("; "));
}

type Cell = string | number | null;

/**
 * A spreadsheet runs a cell that starts like a formula, so an apostrophe goes before it. One that splits at semicolons
 * ignores these quotes, so the same goes after a semicolon or a line break.
 */
function csvCell(cell: Cell): string {
  if (typeof cell !== "string") return String(cell ?? "");
  return `"${cell.replace(/(^|[;\r\n])(?=[\s"]*[=+@-])/g, "$1'").replaceAll('"', '""')}"`;
}

interface Listing<Row> {
  /** Of the CSV file, without its extension. */
  name: string;
  /** Each CSV heading, with its field. */
  columns: Record<string, keyof Row>;
  read(offset: number, limit: number): Promise<Row[]>;
}

/** Answers with one page of rows, as JSON or CSV. */
export async function answerPage<Row extends Record<keyof Row, Cell>>(
  c: Context,
  { format, after, limit = format === "csv" ? LARGEST_PAGE : DEFAULT_PAGE }: z.infer<typeof pageParameters>,
  { name, columns, read }: Listing<Row>,
): Promise<Response> {
  const rows = await read(after, limit + 1);
  const next = rows.length > limit ? after + limit : undefined;
  const results = rows.slice(0, limit);
  if (next) c.header("Link", `<?${new URLSearchParams({ ...givenParameters(c), after: String(next) })}>; rel="next"`);
  if (format !== "csv") return c.json({ results, next });
  const lines = results.map((row) => Object.values(columns).map((field) => csvCell(row[field])));
  // The byte order mark is what makes Excel read it as UTF-8.
  return c.body(`\uFEFF${[Object.keys(columns), ...lines].map((cells) => `${cells.join()}\r\n`).join("")}`, 200, {
    "Content-Type": "text/csv; charset=utf-8",
    "Content-Disposition": `attachment; filename="${name}.csv"`,
  });
}
