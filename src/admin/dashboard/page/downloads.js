/** @import { Count } from "../shapes.ts" */
/** @import { Columns, Panel } from "./widgets.js" */
import { act } from "./actions.js";
import { read, send } from "./api.js";
import { chart } from "./chart.js";
import { el, show } from "./dom.js";
import { counted, number } from "./format.js";
import { atMostEvery } from "./pace.js";
import { aside, bar, card, empty, fault, listServices, row, select, table } from "./widgets.js";

const DAY = 86_400_000;
const MOST_LISTED = 8;
const PERIODS = [7, 30, 90, 365].map((days) => [String(days), `Last ${days} days`]);
const RANKINGS = [
  ["file", "Top files"],
  ["node", "By node"],
  ["country", "By country"],
  ["service", "By service"],
];

const shortDate = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short", timeZone: "UTC" });

/** @param {number} day since 1970, in UTC */
function dateOf(day) {
  return new Date(day * DAY).toISOString().slice(0, 10);
}

/**
 * @param {string} by
 * @param {Count[]} counts
 */
function ranking(by, counts) {
  /** @type {Columns} */
  const columns = [
    [by.charAt(0).toUpperCase() + by.slice(1), "subject"],
    ["Downloads", "figure"],
    ["Requests", "figure"],
  ];
  const most = Math.max(1, counts[0]?.downloads ?? 0);
  const rows = counts.map(({ key, downloads, requests }) => {
    const name = el("span", { class: "clamped", title: key }, key || "/");
    return row(columns, key, [[name, bar(downloads / most)], [number(downloads)], [number(requests)]]);
  });
  return table(columns, rows);
}

/** @returns {Panel} */
export function downloadsPanel() {
  const loading = atMostEvery(10_000, load);
  const service = select("Service of the downloads", [], loading.now);
  const period = select("Period", PERIODS, loading.now);
  const by = select("Ranking", RANKINGS, loading.now);
  const save = el("button", { type: "button", onclick: () => act(saveCsv, "The CSV file is ready.") }, "Save CSV");
  const plot = chart({
    description: "Chart of downloads a day",
    series: [{ label: "Downloads", colour: "--accent" }],
    formatX: (day) => shortDate.format(day * DAY),
    formatY: number,
    stepsX: [1, 2, 7, 14, 30, 60, 120],
    rangeX: (first, last) => [first - 0.5, last + 0.5],
    asBars: true,
  });
  const [notice, total, top] = [el("div"), el("p", { class: "total" }), el("div", { class: "ranking" })];
  const results = el("div", { class: "halves", hidden: true }, el("div", {}, total, plot.element), top);
  let today = 0;

  const days = () => Array.from({ length: Number(period.value) }, (_, back) => today - back).reverse();
  const scope = () => ({ from: dateOf(days()[0] ?? today), service: service.value });

  async function saveCsv() {
    const name = `downloads-by-${by.value}.csv`;
    const response = await send(`downloads?${new URLSearchParams({ ...scope(), by: by.value, format: "csv" })}`);
    const href = URL.createObjectURL(await response.blob());
    el("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }

  async function load() {
    const [shownDays, shownBy] = [days(), by.value];
    try {
      /** @type {[{ results: Count[] }, { results: Count[] }]} */
      const [daily, ranked] = await Promise.all([
        read("downloads", { ...scope(), by: "day" }),
        read("downloads", { ...scope(), by: shownBy, limit: String(MOST_LISTED) }),
      ]);
      results.hidden = daily.results.length === 0;
      show(notice, results.hidden && empty("No downloads in this period", "They show here seconds after a redirect."));
      if (results.hidden) return;
      const byDate = new Map(daily.results.map(({ key, downloads }) => [key, downloads]));
      const downloads = shownDays.map((day) => byDate.get(dateOf(day)) ?? 0);
      const sum = downloads.reduce((a, b) => a + b);
      show(total, counted(sum, "download"), aside(`${number(downloads.at(-1) ?? 0)} today (UTC)`));
      show(top, ranking(shownBy, ranked.results));
      plot.draw([shownDays, downloads]);
    } catch (error) {
      results.hidden = true;
      show(notice, fault(error));
    }
  }

  return {
    element: card("Downloads", [service, period, by, save], notice, results),
    update(overview) {
      const isOff = overview.counting === "off";
      today = Math.floor(Date.parse(overview.now) / DAY);
      listServices(service, overview);
      service.hidden ||= isOff;
      for (const tool of [period, by, save]) tool.hidden = isOff;
      if (!isOff) return loading.ifDue();
      results.hidden = true;
      const advice = [
        "Start Waypost with ",
        el("code", {}, "--data FOLDER"),
        ", and leave ",
        el("code", {}, "--counts-days"),
        " above 0.",
      ];
      show(notice, empty("Downloads are not being counted", ...advice));
    },
  };
}
