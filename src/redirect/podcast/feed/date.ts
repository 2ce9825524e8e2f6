const MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/** Hours east of UTC: RFC 822's names, and others that feeds use. Any other name counts as UTC. */
const ZONES: Record<string, number> = {
  ...{ EST: -5, EDT: -4, CST: -6, CDT: -5, MST: -7, MDT: -6, PST: -8, PDT: -7 },
  ...{ BST: 1, CET: 1, CEST: 2, EET: 2, EEST: 3, MSK: 3, JST: 9, AEST: 10, AEDT: 11, NZST: 12, NZDT: 13 },
};

const DAYS = [
  /^(?<year>\d{4})[-/](?<month>\d\d?)[-/](?<day>\d\d?)(?<rest>.*)/,
  /^(?:[^\d\s,]+[\s,]+)?(?<day>\d\d?)(?:st|nd|rd|th)?[\s.-]+(?<month>[a-z]{3})[a-z]*[\s.,-]+(?<year>\d{4}|\d\d)\b(?<rest>.*)/i,
  /^(?:[^\d\s,]+[\s,]+)?(?<month>[a-z]{3})[a-z]*[\s.]+(?<day>\d\d?)(?:st|nd|rd|th)?[\s,]+(?<year>\d{4})\b(?<rest>.*)/i,
];
const TIME = /(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*(?:([ap])m\b)?\s*([a-z]*)\s*(?:([+-])(\d\d?):?(\d\d)?(?!\d))?/i;

function minutesIntoDay(text: string): number {
  const [, hour = 0, minute = 0, second = 0, half, zone = "", sign, zoneHours, zoneMinutes = 0] = TIME.exec(text) ?? [];
  const hours = half ? (Number(hour) % 12) + (/p/i.test(half) ? 12 : 0) : Number(hour);
  const east = sign
    ? Number(`${sign}1`) * (Number(zoneHours) * 60 + Number(zoneMinutes))
    : (ZONES[zone.toUpperCase()] ?? 0) * 60;
  return hours * 60 + Number(minute) + Number(second) / 60 - east;
}

/**
 * An RFC 822 or ISO 8601 date, in Unix ms. `Date.parse` would not do: beyond the strict forms it differs between
 * runtimes, takes a missing zone for this machine's, and finds a date in "Episode 12".
 */
export function parseDate(text: string): number | undefined {
  const parts = DAYS.map((pattern) => pattern.exec(text)?.groups).find(Boolean);
  if (!parts) return undefined;
  const { year = "", month = "", day, rest = "" } = parts;
  const monthIndex = /\d/.test(month) ? Number(month) - 1 : MONTHS.indexOf(month.toLowerCase());
  const fullYear = Number(year) + (year.length > 2 ? 0 : Number(year) < 70 ? 2000 : 1900);
  const midnight = new Date(Date.UTC(fullYear, monthIndex, Number(day)));
  // Publishing systems write 1970 or the year 1 for a date that is not set.
  if (fullYear <= 1970 || midnight.getUTCMonth() !== monthIndex) return undefined;
  return midnight.getTime() + Math.round(minutesIntoDay(rest) * 60_000);
}
