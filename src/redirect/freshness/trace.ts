import type { Buffer } from "node:buffer";
import { hash } from "node:crypto";

/** What a trace file says of the state that its mirror is in. */
export interface Trace {
  /** The same for two mirrors in the same state. */
  id: string;
  /** When the origin was in that state, in Unix ms; undefined for an opaque trace. */
  time: number | undefined;
  /** Its Last-Modified, in Unix ms. */
  modified?: number | undefined;
}

export const MOST_TRACE_BYTES = 1024 * 1024;
/** The origin's clock may be a little ahead of ours. */
const CLOCK_SKEW_MS = 60_000;
const HEAD_BYTES = 8192;
const SECONDS = /^(\d{1,14})(?:\.\d+)?(?:\s|$)/;
const DATE_FIELD = /^Date: *(?:\w{3}, +)?(\d{1,2} \w{3} \d{4} \d\d:\d\d(?::\d\d)? (?:[+-]\d{4}|UTC|GMT))\s*$/im;
const DATE_COMMAND = /^\w{3} (\w{3}) +(\d{1,2}) (\d\d:\d\d:\d\d(?: [AP]M)?) (?:UTC|GMT) (\d{4})(?:\s|$)/;
/** `date -u` in the locale en_US. */
const AMERICAN_DATE = /^\w{3} (\d{1,2} \w{3} \d{4} \d\d:\d\d:\d\d [AP]M (?:UTC|GMT))(?:\s|$)/;
const PAGE = /^<(?:!doctype html|html|head|body)\b/i;

function textOf(bytes: Buffer): string {
  const head = bytes.subarray(0, HEAD_BYTES);
  // Windows tools write UTF-16.
  return new TextDecoder(head[0] === 0xff && head[1] === 0xfe ? "utf-16" : "utf-8").decode(head).trim();
}

function timeIn(text: string): number | undefined {
  const seconds = SECONDS.exec(text)?.[1];
  if (seconds !== undefined) return Number(seconds) * 1000;
  const [, month, day, clock, year] = DATE_COMMAND.exec(text) ?? [];
  const date =
    (DATE_FIELD.exec(text) ?? AMERICAN_DATE.exec(text))?.[1] ?? (year && `${day} ${month} ${year} ${clock} GMT`);
  return (date && Date.parse(date)) || undefined;
}

/** Arch's seconds since 1970, Debian's dated trace, or anything else as opaque. A string says why it cannot be used. */
export function parseTrace(bytes: Buffer, now: number): Trace | string {
  if (bytes.length > MOST_TRACE_BYTES) return "it is larger than 1 MiB";
  const text = textOf(bytes);
  if (text === "") return "it is empty";
  if (PAGE.test(text)) return "it is an HTML page";
  const time = timeIn(text);
  if (time === undefined) return { id: hash("sha256", bytes.toString("latin1").trim(), "base64"), time };
  return time > now + CLOCK_SKEW_MS ? "its time is in the future" : { id: String(time), time };
}
