// The counts are kept by UTC day. A day here is a number: the days since 1970.

const DAY_MS = 86_400_000;
const RECENT_MONTHS = 3;

/** @param {Intl.DateTimeFormatOptions} options */
function writer(options) {
  const format = new Intl.DateTimeFormat("en-GB", { ...options, timeZone: "UTC" });
  return (/** @type {number} */ day) => format.format(day * DAY_MS);
}

export const shortDate = writer({ day: "numeric", month: "short" });
export const fullDate = writer({ dateStyle: "medium" });
const monthName = writer({ month: "long", year: "numeric" });

/** @param {string} time in ISO 8601, with or without the time of day */
export function dayOf(time) {
  return Math.floor(Date.parse(time) / DAY_MS);
}

/** @param {number} day */
export function isoDate(day) {
  return new Date(day * DAY_MS).toISOString().slice(0, 10);
}

/** @typedef {{ from: number, to: number }} Period both days included */

/** @param {Period} period */
export function datesOf({ from, to }) {
  return new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeZone: "UTC" }).formatRange(
    from * DAY_MS,
    to * DAY_MS,
  );
}

/** @param {Period} period */
export function daysOf({ from, to }) {
  return Array.from({ length: Math.max(0, to - from + 1) }, (_, index) => from + index);
}

/**
 * The periods to choose from, by name. Sponsors pay by the calendar month.
 * @param {number} today
 * @returns {Map<string, Period>}
 */
export function periodsUntil(today) {
  const periods = new Map([7, 30, 90, 365].map((days) => [`Last ${days} days`, { from: today - days + 1, to: today }]));
  for (let to = today, months = 0; months < RECENT_MONTHS; months++) {
    const from = to - new Date(to * DAY_MS).getUTCDate() + 1;
    periods.set(monthName(from), { from, to });
    to = from - 1;
  }
  return periods;
}
