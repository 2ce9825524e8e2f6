/** @import { Count } from "../shapes.ts" */
/** @import { Query } from "./counts.js" */
/** @import { ComponentChildren as Children } from "./ui.js" */
import { SaveCsv, useCounts } from "./counts.js";
import { counted, number, percent } from "./format.js";
import { Row, Table, usePager } from "./table.js";
import { h, html } from "./ui.js";
import { Bar, Card, Empty, Fault, useSelect } from "./widgets.js";

const MOST_SHARES = 6;
const PAGE_SIZE = 6;
const RANKINGS = Object.entries({ file: "Top files", node: "By node", service: "By service" });

/** @type {Record<string, [name: string, why: string]>} */
const RULES = {
  site_file: ["Site files", "favicon.ico and robots.txt"],
  not_episode: ["Not episodes", "feeds, artwork and other files"],
  missing: ["Missing files", "no mirror has them, nor the failback"],
  head: ["HEAD requests", "they fetch none of the file"],
  empty_agent: ["No user agent", "every podcast app sends one"],
  watch_copy: ["Watch copies", "an Apple Watch copying from its phone"],
  feed_poller: ["Feed pollers", "the servers of apps and directories"],
  crawler: ["Crawlers", "robots, link previews and monitors"],
  probe: ["Probes", "a player asking for two bytes to learn the size"],
};

const regions = new Intl.DisplayNames("en", { type: "region" });

/** @param {string} key */
function countryName(key) {
  return (/^[A-Z]{2}$/.test(key) && regions.of(key)) || key;
}

/**
 * @param {Count[]} counts
 * @param {"downloads" | "requests"} field
 */
export function totalOf(counts, field) {
  return counts.reduce((sum, count) => sum + count[field], 0);
}

/** @param {{ columns: Record<string, string>, rows: { name: Children, value: number, beside: string }[], most: number }} props */
function Ranking({ columns, rows, most }) {
  const drawn = rows.map(({ name, value, beside }) =>
    h(Row, { columns, cells: [html`${name}${h(Bar, { fraction: value / most })}`, number(value), beside] }),
  );
  return html`<div class="ranking"><${Table} columns=${columns}>${drawn}<//></div>`;
}

/** @param {string} text */
function clamped(text) {
  return html`<span class="clamped" title=${text}>${text}</span>`;
}

function NoDownloads() {
  return html`<${Empty} title="No downloads in this period">Try a longer one.<//>`;
}

/**
 * How the downloads divide. What has no name keeps its share, so that the others' are not flattered.
 * @param {{ title: string, heading: string, query: Query, nameOf?: (key: string) => string, advice?: Children }} props
 */
function Shares({ title, heading, query, nameOf = String, advice }) {
  const { data, error } = useCounts(query);
  const counts = data?.results.filter(({ downloads }) => downloads > 0) ?? [];
  const total = totalOf(counts, "downloads");
  const others = counts.length > MOST_SHARES ? counts.slice(MOST_SHARES - 1) : [];
  const parts = counts
    .slice(0, counts.length - others.length)
    .map(({ key, downloads }) => ({ name: key === "unknown" ? "Unknown" : nameOf(key), value: downloads }));
  if (others.length > 0) parts.push({ name: counted(others.length, "other"), value: totalOf(others, "downloads") });
  const ranking = h(Ranking, {
    columns: { [heading]: "subject", Downloads: "figure", Share: "figure" },
    rows: parts.map(({ name, value }) => ({ name: clamped(name), value, beside: percent(value / total) })),
    most: Math.max(...parts.map(({ value }) => value)),
  });
  const isUnnamed = counts.every(({ key }) => key === "unknown");
  const tools = total > 0 && h(SaveCsv, { path: "downloads", query, subject: `the ${title.toLowerCase()}` });
  return html`<${Card} title=${title} tools=${tools}>
    ${error !== undefined && h(Fault, { error })}
    ${data && (total === 0 ? h(NoDownloads, null) : (isUnnamed && advice) || html`<div class="short-names">${ranking}</div>`)}
  <//>`;
}

/** @param {{ scope: Query }} props */
export function Apps({ scope }) {
  return h(Shares, { title: "Apps", heading: "App", query: { ...scope, by: "app" } });
}

/** @param {{ scope: Query }} props */
export function Devices({ scope }) {
  return h(Shares, { title: "Devices", heading: "Device", query: { ...scope, by: "device" } });
}

/** @param {{ scope: Query }} props */
export function Countries({ scope }) {
  const advice = html`<${Empty} title="No country is known">They come from the database that <code>--geoip</code> names.<//>`;
  const query = { ...scope, by: "country" };
  return h(Shares, { title: "Countries", heading: "Country", query, nameOf: countryName, advice });
}

/** @param {{ scope: Query }} props */
export function Files({ scope }) {
  const by = useSelect("Ranking", RANKINGS);
  const query = { ...scope, by: by.value };
  const { data, error } = useCounts(query);
  // Favicons, feeds and whatever only crawlers ask for have rows too.
  const counts = data?.results.filter(({ downloads }) => downloads > 0) ?? [];
  const { page, links } = usePager(counts, PAGE_SIZE, JSON.stringify(query));
  const heading = (data?.query.by ?? "").replace(/^./, (letter) => letter.toUpperCase());
  const ranking = h(Ranking, {
    columns: { [heading]: "subject", Downloads: "figure", Requests: "figure" },
    rows: page.map(({ key, downloads, requests }) => ({
      name: clamped(key || "/"),
      value: downloads,
      beside: number(requests),
    })),
    most: counts[0]?.downloads ?? 1,
  });
  const isCut = data?.next !== undefined && counts.length === data.results.length;
  const tools = html`${by.control}${h(SaveCsv, { path: "downloads", query, subject: "the files" })}`;
  return html`<${Card} title="Files" note=${isCut && `The top ${number(counts.length)}`} tools=${tools}>
    ${error !== undefined && h(Fault, { error })}
    ${data && (counts.length === 0 ? h(NoDownloads, null) : [ranking, links])}
  <//>`;
}

/** @param {{ scope: Query, requests: number }} props `requests` is of the whole period */
export function LeftOut({ scope, requests }) {
  const query = { ...scope, by: "left_out" };
  const { data, error } = useCounts(query);
  const counts = data?.results ?? [];
  const total = totalOf(counts, "requests");
  // The two were read a moment apart.
  const all = Math.max(requests, total);
  const rows = counts.map(({ key, requests }) => {
    const [name, why] = RULES[key] ?? [key, ""];
    return { name: html`${name}<small class="why"> ${why}</small>`, value: requests, beside: percent(requests / all) };
  });
  const columns = { Reason: "subject", Requests: "figure", Share: "figure" };
  const note = total > 0 && `${number(total)} of ${counted(all, "request")}. Of the rest, repeats count once.`;
  const tools = total > 0 && h(SaveCsv, { path: "downloads", query, subject: "what was left out" });
  const none = html`<${Empty} title="Nothing was left out">Crawlers, probes and the like are listed here.<//>`;
  return html`<${Card} title="Left out" note=${note} tools=${tools}>
    ${error !== undefined && h(Fault, { error })}
    ${data && (total === 0 ? none : h(Ranking, { columns, rows, most: counts[0]?.requests ?? 1 }))}
  <//>`;
}
