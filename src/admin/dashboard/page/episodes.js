/** @import { Episode } from "../shapes.ts" */
/** @import { Opening } from "./episode-figures.js" */
import { read } from "./api.js";
import { DailyChart, FRESH_MS, SaveCsv } from "./counts.js";
import { dayOf, daysOf, fullDate } from "./days.js";
import { OPENINGS, searchable, typical, whyAbsent } from "./episode-figures.js";
import { counted, number } from "./format.js";
import { useLoaded } from "./hooks.js";
import { Row, Table, usePager } from "./table.js";
import { h, html, useMemo, useState } from "./ui.js";
import { Bar, Card, Empty, Fault, Input, useSelect } from "./widgets.js";

const PAGE_SIZE = 10;
const SHORTEST_HISTORY_DAYS = 14;
const [FIRST_DAY, FIRST_WEEK, FIRST_MONTH] = OPENINGS;
const COLUMNS = {
  Episode: "subject",
  [FIRST_DAY.label]: "figure",
  [FIRST_WEEK.label]: "opening",
  [FIRST_MONTH.label]: "opening",
  Total: "figure",
};
const ORDERS = Object.entries({
  "": "Newest first",
  downloads: "Most in total",
  first_7_days: "Best first 7 days",
  first_30_days: "Best first 30 days",
});

/**
 * What an episode is compared with: those of its own service.
 * @param {Episode[]} episodes
 */
function showOf(episodes) {
  const scales = OPENINGS.map((opening) => {
    const best = episodes.reduce((most, episode) => Math.max(most, episode[opening.field] ?? 0), 1);
    return /** @type {const} */ ([opening, { best, usual: typical(episodes, opening) }]);
  });
  return { episodes, scales: new Map(scales) };
}

/**
 * @typedef {object} Subject
 * @property {Episode} episode
 * @property {ReturnType<typeof showOf>} show
 * @property {number} today when the figures were read
 * @property {number | undefined} firstCounted the first day that has a count
 */

/** @param {Subject & { opening: Opening }} props */
function Figure({ episode, today, opening }) {
  const value = episode[opening.field];
  return value === null ? html`<span class="absent">${whyAbsent(episode, opening, today)}</span>` : number(value);
}

/** @param {Subject & { opening: Opening }} props */
function FigureWithBar(props) {
  const value = props.episode[props.opening.field];
  const { best = 1, usual } = props.show.scales.get(props.opening) ?? {};
  const bar = value !== null && h(Bar, { fraction: value / best, mark: usual && usual.value / best });
  return html`<div><span>${h(Figure, props)}</span>${bar}</div>`;
}

/** @param {Subject & { opening: Opening }} props */
function Standing(props) {
  const { episode, show, opening } = props;
  const value = episode[opening.field];
  const usual = show.scales.get(opening)?.usual;
  const rivals = show.episodes.flatMap((each) => each[opening.field] ?? []);
  const notes = [];
  if (value !== null && rivals.length > 1) {
    notes.push(`No. ${number(rivals.filter((rival) => rival > value).length + 1)} of ${number(rivals.length)}`);
    const change = usual?.value ? Math.round((value / usual.value - 1) * 100) : undefined;
    if (change === 0) notes.push("typical");
    if (change) notes.push(`${number(Math.abs(change))}% ${change > 0 ? "above" : "below"} typical`);
  }
  return html`<div><dt>${opening.label}</dt><dd><b>${h(Figure, props)}</b><small>${notes.join(" · ")}</small></dd></div>`;
}

/** @param {Subject} props */
function History({ episode: { service, guid, published }, today, firstCounted = today }) {
  const { data, error } = useLoaded(async () => {
    /** @type {{ results: { key: string, downloads: number }[] }} */
    const { results } = await read("overview/episode", { service, guid });
    return new Map(results.map(({ key, downloads }) => [dayOf(key), downloads]));
  }, FRESH_MS);
  if (!data) return error === undefined ? html`<div class="chart" />` : h(Fault, { error });
  const from = Math.min(today, ...data.keys(), published === null ? today : Math.max(dayOf(published), firstCounted));
  const days = daysOf({ from, to: Math.max(today, from + SHORTEST_HISTORY_DAYS - 1) });
  const downloads = days.map((day) => data.get(day) ?? (day > today ? null : 0));
  return h(DailyChart, { description: "Chart of the episode's downloads a day", days, downloads });
}

/** @param {Subject & { namesService: boolean }} props */
function EpisodeRows({ namesService, ...subject }) {
  const { title, file, published, service, downloads } = subject.episode;
  const [isOpen, setOpen] = useState(false);
  const facts = [published !== null && fullDate(dayOf(published)), namesService && service].filter(Boolean);
  const cells = [
    html`<button type="button" class="disclosure" aria-expanded=${isOpen} onClick=${() => setOpen(!isOpen)}>
      <strong class="clamped" dir="auto">${title || file}</strong>
      <small>${facts.join(" · ")}</small>
    </button>`,
    h(Figure, { ...subject, opening: FIRST_DAY }),
    h(FigureWithBar, { ...subject, opening: FIRST_WEEK }),
    h(FigureWithBar, { ...subject, opening: FIRST_MONTH }),
    html`<b>${number(downloads)}</b>`,
  ];
  const row = h(Row, { columns: COLUMNS, cells });
  if (!isOpen) return [row];
  const details = html`<tr class="history">
    <td colspan=${cells.length}>
      <div>
        ${h(History, subject)}
        <div>
          <dl>${OPENINGS.map((opening) => h(Standing, { ...subject, opening }))}</dl>
          <small class="clamped" title=${file}>${file}</small>
        </div>
      </div>
    </td>
  </tr>`;
  return [row, details];
}

/**
 * @param {{ episode: Episode, text: string }[]} index
 * @param {string} search
 * @param {string} order a field, or "" for the server's order
 */
function chosenFrom(index, search, order) {
  const words = searchable(search).split(/\s+/);
  const found = index.filter(({ text }) => words.every((word) => text.includes(word))).map(({ episode }) => episode);
  const field = /** @type {"downloads" | Opening["field"]} */ (order);
  return order ? found.sort((a, b) => (b[field] ?? -1) - (a[field] ?? -1)) : found;
}

/** @param {{ service: string, all: Episode[], today: number, firstCounted: number | undefined }} props */
export function Episodes({ service, all, today, firstCounted }) {
  const [search, setSearch] = useState("");
  const order = useSelect("Order of the episodes", ORDERS);
  const shows = useMemo(
    () => new Map([...Map.groupBy(all, (episode) => episode.service)].map(([name, own]) => [name, showOf(own)])),
    [all],
  );
  const index = useMemo(
    () => all.map((episode) => ({ episode, text: searchable(episode.title || episode.file) })),
    [all],
  );
  const chosen = useMemo(() => chosenFrom(index, search, order.value), [index, search, order.value]);
  const { page, links } = usePager(chosen, PAGE_SIZE, `${order.value} ${search}`);
  if (all.length === 0) {
    return html`<${Card} title="Episodes">
      <${Empty} title="No episodes yet">They show here once the feed has been read, if its enclosures go through Waypost.<//>
    <//>`;
  }

  /** @param {{ currentTarget: HTMLInputElement }} event */
  const type = (event) => setSearch(event.currentTarget.value);
  const tools = html`
    <${Input} type="search" placeholder="Find an episode" aria-label="Find an episode" value=${search} onInput=${type} />
    ${order.control}${h(SaveCsv, { path: "episodes", query: { service }, subject: "the episodes" })}`;
  const rows = page.map((episode) => {
    const show = shows.get(episode.service) ?? showOf([episode]);
    const key = `${episode.service} ${episode.guid}`;
    return h(EpisodeRows, { key, episode, show, today, firstCounted, namesService: shows.size > 1 });
  });
  const since = firstCounted !== undefined && `, with totals since ${fullDate(firstCounted)}`;
  const note = html`${counted(all.length, "episode")}${since}. A tick marks the typical episode.`;
  return html`<${Card} title="Episodes" note=${note} tools=${tools}>
    ${
      page.length > 0
        ? html`<div class="episodes"><${Table} columns=${COLUMNS}>${rows}<//></div>${links}`
        : html`<${Empty} title="No episode matches">The search is for words of its title.<//>`
    }
  <//>`;
}
