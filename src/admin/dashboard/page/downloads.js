/** @import { Count } from "../shapes.ts" */
import { act } from "./actions.js";
import { read, send } from "./api.js";
import { Chart } from "./chart.js";
import { counted, number } from "./format.js";
import { useLoaded, useOverview } from "./hooks.js";
import { Row, Table } from "./table.js";
import { h, html } from "./ui.js";
import { Bar, Card, Empty, Fault, useSelect, useServiceSelect } from "./widgets.js";

const DAY_MS = 86_400_000;
const FRESH_MS = 10_000;
const MOST_LISTED = 8;
const PERIODS = new Map([7, 30, 90, 365].map((days) => [String(days), `Last ${days} days`]));
const RANKINGS = Object.entries({ file: "Top files", node: "By node", country: "By country", service: "By service" });

const shortDate = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short", timeZone: "UTC" });

/** @typedef {{ from: string, service: string, by: string }} Query */

/** @param {number} day since 1970, in UTC */
function dateOf(day) {
  return new Date(day * DAY_MS).toISOString().slice(0, 10);
}

/** @param {Query} query */
async function saveCsv(query) {
  const response = await send(`downloads?${new URLSearchParams({ ...query, format: "csv" })}`);
  const href = URL.createObjectURL(await response.blob());
  Object.assign(document.createElement("a"), { href, download: `downloads-by-${query.by}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/**
 * @param {Query} query
 * @param {number[]} days
 */
async function loadCounts(query, days) {
  /** @type {[{ results: Count[] }, { results: Count[] }]} */
  const [daily, ranked] = await Promise.all([
    read("downloads", { ...query, by: "day" }),
    read("downloads", { ...query, limit: String(MOST_LISTED) }),
  ]);
  const byDate = new Map(daily.results.map(({ key, downloads }) => [key, downloads]));
  const downloads = days.map((day) => byDate.get(dateOf(day)) ?? 0);
  return { isEmpty: byDate.size === 0, days, downloads, by: query.by, counts: ranked.results };
}

/** @param {{ days: number[], downloads: number[] }} props */
function Daily({ days, downloads }) {
  const total = downloads.reduce((a, b) => a + b);
  const chart = h(Chart, {
    description: "Chart of downloads a day",
    series: [{ label: "Downloads", colour: "--accent" }],
    formatX: (day) => shortDate.format(day * DAY_MS),
    formatY: number,
    stepsX: [1, 2, 7, 14, 30, 60, 120],
    rangeX: (first, last) => [first - 0.5, last + 0.5],
    asBars: true,
    data: [days, downloads],
  });
  return html`<div>
    <p class="total">${counted(total, "download")}<small>${number(downloads.at(-1) ?? 0)} today (UTC)</small></p>
    ${chart}
  </div>`;
}

/** @param {{ by: string, counts: Count[] }} props */
function Ranking({ by, counts }) {
  const columns = { [by.charAt(0).toUpperCase() + by.slice(1)]: "subject", Downloads: "figure", Requests: "figure" };
  const most = Math.max(1, counts[0]?.downloads ?? 0);
  const rows = counts.map(({ key, downloads, requests }) => {
    const name = html`<span class="clamped" title=${key}>${key || "/"}</span>${h(Bar, { fraction: downloads / most })}`;
    return h(Row, { key, columns, cells: [name, number(downloads), number(requests)] });
  });
  return html`<div class="ranking"><${Table} columns=${columns}>${rows}<//></div>`;
}

function Counts() {
  const today = Math.floor(Date.parse(useOverview().now) / DAY_MS);
  const service = useServiceSelect("Service of the downloads");
  const period = useSelect("Period", PERIODS);
  const by = useSelect("Ranking", RANKINGS);
  const days = Array.from({ length: Number(period.value) }, (_, back) => today - back).reverse();
  const query = { from: dateOf(days[0] ?? today), service: service.value, by: by.value };
  const { data, error } = useLoaded(() => loadCounts(query, days), FRESH_MS, JSON.stringify(query));
  const save = () => act(() => saveCsv(query), "The CSV file is ready.");
  const tools = html`${service.control}${period.control}${by.control}<button type="button" onClick=${save}>Save CSV</button>`;
  return html`<${Card} title="Downloads" tools=${tools}>
    ${error !== undefined && h(Fault, { error })}
    ${data?.isEmpty && html`<${Empty} title="No downloads in this period">They show here seconds after a redirect.<//>`}
    ${data?.isEmpty === false && html`<div class="halves">${h(Daily, data)}${h(Ranking, data)}</div>`}
  <//>`;
}

export function Downloads() {
  if (useOverview().counting !== "off") return h(Counts, null);
  return html`<${Card} title="Downloads">
    <${Empty} title="Downloads are not being counted">
      Start Waypost with <code>--data FOLDER</code>, and leave <code>--counts-days</code> above 0.
    <//>
  <//>`;
}
