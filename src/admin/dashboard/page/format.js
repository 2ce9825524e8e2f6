const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const brief = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const timeOfDay = new Intl.DateTimeFormat("en-GB", { timeStyle: "short" });
const dayAndTime = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "short" });

/** @type {[size: number, unit: string][]} */
const SPANS = [
  [86_400, "d"],
  [3600, "h"],
  [60, "min"],
];

/** @param {number} value */
export function number(value) {
  return whole.format(value);
}

/** @param {number} value */
export function compact(value) {
  return brief.format(value);
}

/** @param {number} rate */
export function perSecond(rate) {
  return rate < 100 ? rate.toFixed(rate > 0 && rate < 1 ? 2 : 1) : number(rate);
}

/**
 * @param {number} count
 * @param {string} one
 */
export function counted(count, one, many = `${one}s`) {
  return `${number(count)} ${count === 1 ? one : many}`;
}

/** @param {number} count */
export function entries(count) {
  return counted(count, "entry", "entries");
}

/** @param {number} fraction */
export function percent(fraction) {
  if (fraction > 0 && fraction < 0.001) return "<0.1%";
  return `${Number((fraction * 100).toFixed(fraction < 0.1 ? 1 : 0))}%`;
}

/** @param {number} count */
export function bytes(count) {
  const power = Math.min(Math.floor(Math.log2(Math.max(count, 1)) / 10), 3);
  return `${Number((count / 1024 ** power).toFixed(1))} ${["B", "KiB", "MiB", "GiB"][power]}`;
}

/** @param {number} ms */
export function span(ms) {
  const seconds = Math.max(0, ms / 1000);
  const [size, unit] = SPANS.find(([size]) => seconds >= size * 2) ?? [1, "s"];
  return `${Math.floor(seconds / size)}\u00a0${unit}`;
}

/**
 * In the reader's time zone, with the date unless it is today's.
 * @param {number} time
 * @param {number} now
 */
export function moment(time, now) {
  const isToday = new Date(time).toDateString() === new Date(now).toDateString();
  return (isToday ? timeOfDay : dayAndTime).format(time);
}

/** @param {{ name?: string | undefined, server: string }} node */
export function nameOf({ name, server }) {
  return name || server.replace(/^https?:\/\//, "");
}

/** @param {unknown} error */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}
