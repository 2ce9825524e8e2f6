import type { Kind } from "./kinds.ts";
import type { OptionName } from "./options/index.ts";
import type { Option } from "./options/option.ts";
import type { Report } from "./report.ts";

/** A value as it was written, and where: `--port`, `WAYPOST_PORT` or `waypost.yml:3: port`. */
export interface Setting {
  text: string;
  where: string;
  /** A secret that was kept in a file of its own. No part of it is shown. */
  hidden?: boolean;
}

export type Settings = Map<OptionName, Setting>;

export interface NodeDraft {
  where: string;
  /** By file key: `server`, `ping_pattern`. */
  fields: Map<string, Setting>;
  /** Written as a bare URL, as in `--nodes`. */
  plain?: boolean;
  /** Keys that were written with no `=`. */
  bareKeys?: Set<string>;
  /** It is no URL, and follows a key's value and a comma, so is likely the rest of that value. */
  isCutOff?: boolean;
}

export interface ServiceDraft {
  name: string;
  where: string;
  settings: Settings;
  nodes: NodeDraft[];
}

/** What the reader of a dialect makes of a file: ordinary options and services, not yet validated. */
export interface Draft {
  settings: Settings;
  services: ServiceDraft[];
}

/**
 * A node's `query` in `--nodes`, or a misspelt key whose value is a query. A comma in it would seem to end it, so it is
 * hidden up to the next node.
 */
const STANDING_QUERY = /([;\s]\s*(?:query\s*=|\w+=(?=\??[\w.-]+=))).*?(?=[,\s;|]+https?:\/\/|$)/gis;

/** As typed, a password may hold any character and the URL may not parse, so this hides too much when in doubt. */
function withoutCredentials(text: string): string {
  const scheme = /^[a-z+]+:\/\//i.exec(text)?.[0] ?? "";
  const at = text.lastIndexOf("@");
  if (at >= 0 && text.slice(0, at).includes("?")) return `${scheme}***`;
  return (at < 0 ? text : `${scheme}***${text.slice(at)}`).replace(/\?.+/s, "?***").replace(STANDING_QUERY, "$1***");
}

export function shown(text: string, secret: Option["secret"]): string {
  if (secret === "whole") return "***";
  // A password may turn up in any URL, even where it is not allowed, and a token in the query of any path.
  return secret === "url" || /\/\/[^/\s]*@|;query=|^\/[^?\s]*\?\w+=/.test(text) ? withoutCredentials(text) : text;
}

const LONGEST_QUOTE = 80;

export function readSetting<Value>(
  { text, where, hidden }: Setting,
  { kind, secret }: { kind: Kind<Value>; secret?: Option["secret"] },
  report: Report,
): Value | undefined {
  const result = kind.schema.safeParse(text);
  if (!result.success) {
    const quote = shown(text.trim(), hidden ? "whole" : (secret ?? (text.includes("://") ? "url" : undefined)));
    const got = quote.length > LONGEST_QUOTE ? `${quote.slice(0, LONGEST_QUOTE)}…` : quote;
    report.error(where, `expected ${kind.expected}, got ${JSON.stringify(got)}`);
  }
  return result.data;
}
