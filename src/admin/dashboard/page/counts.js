/** @import { Count, Episode } from "../shapes.ts" */
import { act } from "./actions.js";
import { read, send } from "./api.js";
import { Chart } from "./chart.js";
import { dayOf, shortDate } from "./days.js";
import { number } from "./format.js";
import { useLoaded, useOverview } from "./hooks.js";
import { h, html } from "./ui.js";

export const FRESH_MS = 10_000;
const LARGEST_PAGE = "20000";

/** @typedef {Record<string, string>} Query */

/**
 * Every page of a route of the counts.
 * @template Row
 * @param {string} path
 * @param {Query} query
 */
async function readAll(path, query) {
  /** @type {Row[]} */
  let rows = [];
  for (let after = /** @type {number | undefined} */ (0); after !== undefined; ) {
    /** @type {{ results: Row[], next?: number }} */
    const page = await read(path, { ...query, limit: LARGEST_PAGE, after: String(after) });
    [rows, after] = [rows.concat(page.results), page.next];
  }
  return rows;
}

/**
 * The first 1,000 rows of `/downloads`, with the query that they answer, since another may be on its way.
 * @param {Query} query
 */
export function useCounts(query) {
  const load = async () => ({
    query,
    .../** @type {{ results: Count[], next?: number }} */ (await read("downloads", query)),
  });
  return useLoaded(load, FRESH_MS, JSON.stringify(query));
}

/**
 * Every day that has a count.
 * @param {string} service
 */
export function useDays(service) {
  return useLoaded(async () => {
    const rows = /** @type {Count[]} */ (await readAll("downloads", { service, by: "day" }));
    return new Map(rows.map((row) => [dayOf(row.key), row]));
  }, FRESH_MS);
}

/**
 * @param {string} service
 * @param {boolean} isPodcast
 */
export function useEpisodes(service, isPodcast) {
  const today = dayOf(useOverview().now);
  const load = async () => ({
    today,
    all: /** @type {Episode[]} */ (isPodcast ? await readAll("episodes", { service }) : []),
  });
  return useLoaded(load, FRESH_MS, String(isPodcast));
}

/** @param {{ path: string, query: Query, subject: string }} props `subject` completes the button's name */
export function SaveCsv({ path, query, subject }) {
  async function save() {
    const response = await send(`${path}?${new URLSearchParams({ ...query, format: "csv" })}`);
    const href = URL.createObjectURL(await response.blob());
    const name = [path, query.service, query.by && `by-${query.by}`, query.from, query.to].filter(Boolean).join("-");
    Object.assign(document.createElement("a"), { href, download: `${name}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }
  const onClick = () => act(save, "The CSV file is ready.");
  return html`<button type="button" aria-label="Save CSV of ${subject}" onClick=${onClick}>Save CSV</button>`;
}

/** @param {{ description: string, days: number[], downloads: (number | null)[] }} props null where nothing was counted */
export function DailyChart({ description, days, downloads }) {
  return h(Chart, {
    description,
    series: [{ label: "Downloads", colour: "--accent" }],
    formatX: shortDate,
    formatY: number,
    stepsX: [1, 2, 3, 7, 14, 30, 60, 120, 365],
    rangeX: (first, last) => [first - 0.5, last + 0.5],
    asBars: true,
    data: [days, downloads],
  });
}
