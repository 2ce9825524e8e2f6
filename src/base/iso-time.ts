let latest = { time: Number.NaN, text: "" };

/** Milliseconds since 1970 as ISO 8601. Under load many requests share a millisecond, so the last answer is kept. */
export function isoTime(time: number): string {
  if (time !== latest.time) latest = { time, text: new Date(time).toISOString() };
  return latest.text;
}
