import { continentOf } from "./continents.ts";
import {
  integer,
  type Kind,
  kind,
  listOf,
  networks,
  nodeUrl,
  oneOf,
  pattern,
  pingPath,
  type StatusRange,
  statuses,
  text,
  toggle,
  WORD_SEPARATOR,
} from "./kinds.ts";
import { fileKeyOf } from "./options/index.ts";
import type { Report } from "./report.ts";
import { type NodeDraft, readSetting, type Setting } from "./setting.ts";

export interface NodeConfig {
  /** The base URL, with no trailing slash. It identifies the node within its service. */
  server: string;
  /** Its path was written with one, which matters only when no file is named. */
  trailingSlash?: boolean;
  name?: string;
  weight: number;
  priority: number;
  active: boolean;
  maintenance: boolean;
  ping?: string;
  method?: "HEAD" | "GET";
  pingPattern?: string;
  pingStatus?: StatusRange[];
  /** With no ping path or statuses set, any answer below 500 means up: many servers list no folders. */
  anyAnswer?: boolean;
  networks?: string[];
  country?: string[];
  continent?: string[];
}

export const NODE_DEFAULTS = { weight: 1, priority: 0, active: true, maintenance: false } as const;

export function urlOnNode({ server, trailingSlash }: NodeConfig, target: string): string {
  return server + (target === "" && trailingSlash ? "/" : target);
}

/** Whether it names a place that only a geographic database can match. */
export function isPlaced({ country, continent }: NodeConfig): boolean {
  return country !== undefined || continent !== undefined;
}

const MOST_WEIGHT = 1e9;

function codes(expected: string, valid: RegExp): Kind<string[]> {
  return listOf("CODES", expected, WORD_SEPARATOR, (code) => valid.exec(code.toUpperCase())?.[0]);
}

export type NodeField = Exclude<keyof NodeConfig, "anyAnswer" | "trailingSlash">;

export const NODE_FIELDS: { [Field in NodeField]: Kind<NonNullable<NodeConfig[Field]>> } = {
  server: nodeUrl,
  name: text("NAME"),
  weight: kind("N", `a number from 0 to ${MOST_WEIGHT}`, (value) =>
    /^\+?\d+(?:\.\d+)?$/.test(value) && Number(value) <= MOST_WEIGHT ? Number(value) : undefined,
  ),
  priority: integer(-1_000_000, 1_000_000),
  active: toggle,
  maintenance: toggle,
  ping: pingPath,
  method: oneOf("HEAD", "GET"),
  pingPattern: pattern,
  pingStatus: statuses,
  networks,
  country: codes("two-letter country codes such as DE", /^[A-Z]{2}$/),
  continent: codes("AF, AN, AS, EU, NA, OC or SA", /^(?:AF|AN|AS|EU|NA|OC|SA)$/),
};

const FIELD_BY_KEY = new Map((Object.keys(NODE_FIELDS) as NodeField[]).map((field) => [fileKeyOf(field), field]));

/** One spelling for a key, however it was typed. */
export function normalKey(key: string): string {
  return key.trim().toLowerCase().replace(/[- ]/g, "_");
}

/** `https://a.example;weight=5;maintenance`. A key with no value is a switch turned on. */
export function draftPlainNode({ text, where }: Setting): NodeDraft {
  const [first = "", ...rest] = text.split(";");
  // Otherwise `https://a.example/media weight=5` would pass as a URL.
  const [server = "", ...parameters] = [...first.split(/\s(?=[a-z_]+=)/i), ...rest].map((part) => part.trim());
  const fields = new Map<string, Setting>([["server", { text: server, where }]]);
  for (const parameter of parameters.filter(Boolean)) {
    const equals = parameter.indexOf("=");
    const key = normalKey(equals < 0 ? parameter : parameter.slice(0, equals));
    const value = equals < 0 ? "true" : parameter.slice(equals + 1).trim();
    if (value) fields.set(key, { text: value, where: `${where}: ${key}` });
  }
  return { where, fields, plain: true };
}

/** Abbreviations and language codes that are often taken for a country's code. */
const MEANT: Record<string, string> = {
  UK: "GB",
  EN: "GB",
  EL: "GR",
  JA: "JP",
  KO: "KR",
  ZH: "CN",
  DA: "DK",
  CS: "CZ",
};

export function countryWarnings({ country = [] }: NodeConfig): string[] {
  return country
    .filter((code) => !continentOf(code))
    .map((code) => {
      const hint = MEANT[code] ? `; did you mean ${MEANT[code]}?` : "";
      return `${code} is not an ISO 3166 country code, so no client will match it${hint}`;
    });
}

export function readNode(draft: NodeDraft, report: Report): NodeConfig | undefined {
  const values: Partial<Record<NodeField, unknown>> = {};
  for (const [key, setting] of draft.fields) {
    const field = FIELD_BY_KEY.get(key === "ping_method" ? "method" : key);
    if (field) values[field] = readSetting<unknown>(setting, { kind: NODE_FIELDS[field] }, report);
    else report.unknown(setting.where, key, FIELD_BY_KEY.keys());
  }
  if (!draft.fields.has("server")) report.error(draft.where, "a node needs a server, such as https://a.example");
  if (values.server === undefined) return undefined;
  const trailingSlash = /^\w+:\/\/[^/]+\/+[^/?][^?]*\/$/.test(draft.fields.get("server")?.text.trim() ?? "");
  const implied = { ...(draft.plain && { anyAnswer: true }), ...(trailingSlash && { trailingSlash }) };
  const node = { ...NODE_DEFAULTS, ...values, ...implied } as NodeConfig;
  for (const warning of countryWarnings(node)) report.warn(draft.fields.get("country")?.where ?? draft.where, warning);
  return node;
}
