/** @import { Count, Episode } from "../shapes.ts" */
/** @import { Period } from "./days.js" */
/** @import { Query } from "./counts.js" */
/** @import { Tile } from "./widgets.js" */
import { totalOf } from "./breakdowns.js";
import { DailyChart, SaveCsv } from "./counts.js";
import { datesOf, dayOf, daysOf, fullDate } from "./days.js";
import { OPENINGS, typical } from "./episode-figures.js";
import { counted, number } from "./format.js";
import { useOverview } from "./hooks.js";
import { h, html } from "./ui.js";
import { Card, Tiles } from "./widgets.js";

/**
 * @param {Episode[]} episodes
 * @returns {Tile[]}
 */
function typicalTiles(episodes) {
  return OPENINGS.slice(1).map((opening) => {
    const label = `Typical ${opening.label.toLowerCase()}`;
    const usual = typical(episodes, opening);
    if (!usual) return [label, "–", "no episode has this figure yet"];
    return [label, number(usual.value), usual.of > 1 ? `median of the latest ${usual.of} episodes` : "of one episode"];
  });
}

/**
 * @typedef {object} Props
 * @property {Map<number, Count>} byDay every day that has a count
 * @property {number} firstCounted the first of those
 * @property {Period} period
 * @property {Query} scope
 * @property {Episode[] | undefined} episodes when the figures are of one podcast
 */

/**
 * The headline figures, and the downloads of each day.
 * @param {Props} props
 */
export function Downloads({ byDay, firstCounted, period, scope, episodes }) {
  const today = dayOf(useOverview().now);
  /** @param {Period} days */
  const countsIn = (days) => daysOf(days).flatMap((day) => byDay.get(day) ?? []);
  const from = Math.max(period.from, firstCounted);
  // Neither today nor the first day that was counted is whole.
  const whole = { from: Math.max(from, firstCounted + 1), to: Math.min(period.to, today - 1) };
  const wholeDays = daysOf(whole).length;

  /** @type {Tile[]} */
  const tiles = [
    from > period.to
      ? ["In this period", "–", `the counts begin on ${fullDate(firstCounted)}`]
      : ["In this period", number(totalOf(countsIn(period), "downloads")), datesOf({ from, to: period.to })],
    ["Today", number(byDay.get(today)?.downloads ?? 0), "since midnight UTC"],
  ];
  if (episodes) tiles.push(...typicalTiles(episodes));
  else {
    tiles.push(
      wholeDays > 0
        ? [
            "Daily average",
            number(totalOf(countsIn(whole), "downloads") / wholeDays),
            `of ${counted(wholeDays, "whole day")}`,
          ]
        : ["Daily average", "–", "no whole day was counted"],
      ["Requests", from > period.to ? "–" : number(totalOf(countsIn(period), "requests")), "with repeats and crawlers"],
    );
  }
  const days = daysOf(period);
  const downloads = days.map((day) => (day < firstCounted ? null : (byDay.get(day)?.downloads ?? 0)));
  const tools = h(SaveCsv, { path: "downloads", query: { ...scope, by: "day" }, subject: "the days" });
  const note = "A download is one address and user agent asking for one file on one day.";
  return html`<${Card} title="Downloads" note=${note} tools=${tools}>
    ${h(Tiles, { tiles })}${h(DailyChart, { description: "Chart of downloads a day", days, downloads })}
  <//>`;
}
