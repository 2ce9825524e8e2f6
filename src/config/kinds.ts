import * as z from "zod/mini";
import { canonicalAddress, canonicalNetwork } from "../http/address.ts";

/** A type of value. Flags, variables and files all give text, so one schema reads all three. */
export interface Kind<Value> {
  /** Stands for the value in `--help`; absent for a switch. */
  placeholder?: string;
  /** Ends the sentence "expected …". */
  expected: string;
  schema: z.ZodMiniType<Value, string>;
  /** For a list, whose items may also come one a line, from a repeated flag or a YAML list. */
  isList?: boolean;
}

export function kind<Value>(
  placeholder: string,
  expected: string,
  parse: (text: string) => Value | undefined,
): Kind<Value> {
  const transform = z.transform<string, Value>((text, context) => {
    const value = parse(text.trim());
    if (value === undefined) context.issues.push({ code: "custom", message: expected, input: text });
    return value as Value;
  });
  return { placeholder, expected, schema: z.pipe(z.string(), transform) };
}

export function listOf<Item>(
  placeholder: string,
  expected: string,
  separator: RegExp,
  parse: (text: string) => Item | undefined,
): Kind<Item[]> {
  const list = kind(placeholder, expected, (text) => {
    const pieces = text.split(separator).map((piece) => piece.trim());
    const items = pieces.filter(Boolean).map(parse);
    return items.every((item) => item !== undefined) ? items : undefined;
  });
  return { ...list, isList: true };
}

export function parseSwitch(text: string): boolean | undefined {
  if (/^(?:true|yes|on|1)$/i.test(text)) return true;
  return /^(?:false|no|off|0)$/i.test(text) ? false : undefined;
}

export const toggle: Kind<boolean> = { ...kind("", "true or false", parseSwitch), placeholder: undefined };

export function text(placeholder: string): Kind<string> {
  return kind(placeholder, "text", (value) => value);
}

export function oneOf<const Word extends string>(...words: Word[]): Kind<Word> {
  const expected = `${words.slice(0, -1).join(", ")} or ${words.at(-1)}`;
  return kind(words.join("|"), expected, (value) => words.find((word) => word.toLowerCase() === value.toLowerCase()));
}

export function integer(least: number, most: number, placeholder = "N"): Kind<number> {
  return kind(placeholder, `a whole number from ${least} to ${most}`, (value) => {
    const number = /^[+-]?\d+(?:\.0+)?$/.test(value) ? Number(value) : Number.NaN;
    // Adding 0 turns -0 into 0.
    return number >= least && number <= most ? number + 0 : undefined;
  });
}

export const port = integer(0, 65535, "PORT");

const UNIT_MS: Record<string, number> = { ns: 1e-6, us: 1e-3, µs: 1e-3, ms: 1, s: 1e3, m: 6e4, h: 36e5, d: 864e5 };
const DURATION_PART = /(\d+(?:\.\d+)?|\.\d+) ?(ns|us|µs|ms|s|m|h|d) ?/gy;
export const DAY = 864e5;

/** Rounds off floating-point error; otherwise 2.007s would round up to 2008 ms. */
function tidy(amount: number): number {
  return Number.isInteger(amount) ? amount : Number(amount.toPrecision(15));
}

/** `30` (seconds), `500ms` or `1m30s`, in milliseconds. */
function parseDuration(value: string): number | undefined {
  if (value === "" || value.length > 64) return undefined;
  if (/^\d+(?:\.\d+)?$/.test(value)) return tidy(Number(value) * 1000);
  let total = 0;
  let read = 0;
  for (const [part, amount, unit = ""] of value.toLowerCase().matchAll(DURATION_PART)) {
    total += Number(amount) * (UNIT_MS[unit] ?? 0);
    read += part.length;
  }
  return read === value.length ? tidy(total) : undefined;
}

/** The default upper bound is about the longest that a timer can wait. */
export function duration(leastMs = 0, mostDays = 24): Kind<number> {
  const range = `${leastMs > 0 ? `from ${leastMs}ms ` : ""}up to ${mostDays}d`;
  return kind("TIME", `a duration such as 30s, 500ms or 1m30s, ${range}`, (value) => {
    const ms = parseDuration(value);
    return ms !== undefined && ms >= leastMs && ms <= mostDays * DAY ? Math.ceil(ms) : undefined;
  });
}

export function size(least: number, most: number, mostInWords: string): Kind<number> {
  return kind("SIZE", `a size such as 512KiB, 16MiB or 2GB, up to ${mostInWords}`, (value) => {
    const [, amount, prefix = "", binary, byte] =
      /^(\d+(?:\.\d+)?) ?(?:([kmgt])(i?))?(b?)$/.exec(value.toLowerCase()) ?? [];
    // A bare K or M is binary, as in nginx.
    const bytes = Math.floor(tidy(Number(amount) * (byte && !binary ? 1000 : 1024) ** " kmgt".indexOf(prefix || " ")));
    return bytes >= least && bytes <= most ? bytes : undefined;
  });
}

function parseHttpUrl(value: string): URL | undefined {
  const url = /^https?:\/\/[^/\\]/i.test(value) && !/\p{Cc}/u.test(value) ? URL.parse(value) : null;
  // URL lets through characters that no host name has, which are signs of a mistyped list.
  return url && url.port !== "0" && /^[\w.:[\]-]+$/.test(url.host) ? url : undefined;
}

/** Without a trailing slash, so that one node has one spelling. */
export function parseBaseUrl(value: string): string | undefined {
  const url = parseHttpUrl(value);
  if (!url || url.username || url.password || /[?#]/.test(value)) return undefined;
  let end = url.pathname.length;
  while (url.pathname[end - 1] === "/") end--;
  return url.origin + url.pathname.slice(0, end);
}

export const baseUrl = kind("URL", "an http:// or https:// URL with no password, ? or #", parseBaseUrl);

/** A node's URL may also have a query, as a live stream's often has. */
export function parseNodeUrl(value: string): string | undefined {
  if (!value.includes("?")) return parseBaseUrl(value);
  const url = parseHttpUrl(value);
  return url && !url.username && !url.password && !value.includes("#") ? url.href : undefined;
}

export const nodeUrl = kind("URL", "an http:// or https:// URL with no password or #", parseNodeUrl);

export const httpUrl = kind("URL", "an http:// or https:// URL", (value) => parseHttpUrl(value)?.href);

export const listenHost = kind("HOST", "an IP address or a host name, without a port", (value) => {
  const bare = value.replace(/^\[(.*)\]$/, "$1");
  if (/^[\w.-]+$/.test(bare)) return bare;
  return /^[\da-f:.]+$/i.test(bare) && !/^[\d.]+:\d+$/.test(bare) ? canonicalAddress(bare) : undefined;
});

export const WORD_SEPARATOR = /[\s,|]+/;

export const networks = listOf("CIDRS", "addresses or CIDRs such as 10.0.0.0/8", WORD_SEPARATOR, canonicalNetwork);

export const pattern = kind("REGEXP", "a regular expression", (value) => {
  try {
    compilePattern(value);
    return value;
  } catch {
    return undefined;
  }
});

/** Also takes the leading `(?i)` and the `(?P<name>` of patterns written for Go. */
export function compilePattern(source: string): RegExp {
  const [prefix = "", flags = ""] = /^\(\?([ims]+)\)/.exec(source) ?? [];
  return new RegExp(source.slice(prefix.length).replaceAll("(?P<", "(?<"), flags);
}

export type StatusRange = [least: number, most: number];

export const statuses = listOf("CODES", "status codes such as 200, 2xx or 200-399", WORD_SEPARATOR, (value) => {
  const [, least, most = least] =
    /^([1-5]\d\d)(?:-([1-5]\d\d))?$/.exec(value.replace(/^(\d)xx$/i, (_, digit) => `${digit}00-${digit}99`)) ?? [];
  return Number(least) <= Number(most) ? ([Number(least), Number(most)] as StatusRange) : undefined;
});

export const pingPath = kind("PATH", "a path such as /health, or off", (value) => {
  if (/^(?:off|none|false)$/i.test(value)) return "off";
  if (/^[a-z]+:\/\//i.test(value) || /\p{Cc}/u.test(value)) return undefined;
  return /^[/?]/.test(value) ? value : `/${value}`;
});
