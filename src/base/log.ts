import process from "node:process";
import { isoTime } from "./iso-time.ts";

export type Level = "debug" | "info" | "warn" | "error";
export type Fields = Record<string, string | number | boolean | undefined>;
export type Log = Record<Level, (message: string, fields?: Fields) => void>;

export interface LogOptions {
  dbg: boolean;
  logFormat: "text" | "json";
}

const MOST_UNWRITTEN_BYTES = 1024 * 1024;
const UNPRINTABLE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;
const BEYOND_PRINTABLE_ASCII = /[^ -~]/;
/** Printable ASCII but for a space, a quote and an equals sign. */
const PLAIN_WORD = /^[!#-<>-~]+$/;

/** Keeps outside text from starting a new line or driving a terminal. */
export function printable(text: string): string {
  if (!BEYOND_PRINTABLE_ASCII.test(text)) return text;
  return text.replace(UNPRINTABLE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** A field's value in a line of text: printable, and quoted where it has to be. */
export function formatValue(value: string): string {
  if (PLAIN_WORD.test(value)) return value;
  return printable(/^[^\s"=]+$/.test(value) ? value : JSON.stringify(value));
}

/** Each as ` name=value`. */
export function formatFields(fields: Fields): string {
  let text = "";
  for (const name in fields) {
    const value = fields[name];
    if (value === undefined) continue;
    text += ` ${name}=${typeof value === "string" ? formatValue(value) : value}`;
  }
  return text;
}

function formatLine(format: LogOptions["logFormat"], level: Level, message: string, fields: Fields): string {
  const time = isoTime(Date.now());
  if (format === "json") return printable(JSON.stringify({ time, level, message, ...fields }));
  return `${time} ${level.toUpperCase().padEnd(5)} ${printable(message)}${formatFields(fields)}`;
}

/** A stalled reader costs log lines, never memory. */
function writeToStderr(line: string): void {
  if (process.stderr.writableLength < MOST_UNWRITTEN_BYTES) process.stderr.write(`${line}\n`);
}

export function createLog(options: () => LogOptions, write: (line: string) => void = writeToStderr): Log {
  const at =
    (level: Level) =>
    (message: string, fields: Fields = {}): void => {
      const { dbg, logFormat } = options();
      if (level !== "debug" || dbg) write(formatLine(logFormat, level, message, fields));
    };
  return { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
}

/** Returns a test that passes at most once a minute, for a warning that could otherwise flood the log. */
export function sparingly(): () => boolean {
  let quietUntil = 0;
  return () => {
    if (performance.now() < quietUntil) return false;
    quietUntil = performance.now() + 60_000;
    return true;
  };
}
