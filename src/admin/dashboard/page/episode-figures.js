/** @import { Episode } from "../shapes.ts" */
import { dayOf } from "./days.js";

const RECENT_EPISODES = 10;

/** @typedef {{ field: "first_day" | "first_7_days" | "first_30_days", days: number, label: string }} Opening */

/**
 * The periods after publication over which episodes are compared.
 * @type {[Opening, Opening, Opening]}
 */
export const OPENINGS = [
  { field: "first_day", days: 1, label: "First day" },
  { field: "first_7_days", days: 7, label: "First 7 days" },
  { field: "first_30_days", days: 30, label: "First 30 days" },
];

/**
 * The median of the latest ten episodes that have the figure, so that neither one hit nor a show's early years move it.
 * @param {Episode[]} episodes of one show, newest first
 * @param {Opening} opening
 */
export function typical(episodes, { field }) {
  const values = episodes.flatMap((episode) => episode[field] ?? []).slice(0, RECENT_EPISODES);
  values.sort((a, b) => a - b);
  const [low, high] = [values[(values.length - 1) >> 1], values[values.length >> 1]];
  return low === undefined || high === undefined ? undefined : { value: (low + high) / 2, of: values.length };
}

/**
 * Why an episode has no figure for a period.
 * @param {Episode} episode
 * @param {Opening} opening
 * @param {number} today when the figures were read
 */
export function whyAbsent({ published, first_day }, { days }, today) {
  if (published === null) return "no date";
  const daysPassed = today - dayOf(published);
  // With no figure for its first day, it came out before counting began, and will never have one.
  return daysPassed >= days || (daysPassed >= 1 && first_day === null) ? "not counted" : "not yet";
}

/**
 * Lower case and without accents, so that "cafe" finds "Café".
 * @param {string} text
 */
export function searchable(text) {
  return text
    .normalize("NFKD")
    .replace(/[\u0300-\u036f]/g, "")
    .replace(/[‘’]/g, "'")
    .toLowerCase();
}
