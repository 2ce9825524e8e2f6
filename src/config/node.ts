import { continentOf } from "./continents.ts";
import { hintFor } from "./hints.ts";
import { NODE_DEFAULTS, NODE_FIELDS, type NodeConfig, type NodeField, type NodeFieldName } from "./node-fields.ts";
import { fileKeyOf } from "./options/index.ts";
import type { Report } from "./report.ts";
import { type NodeDraft, readSetting, type Setting } from "./setting.ts";

export function urlOnNode({ server, trailingSlash, escapePlus, query }: NodeConfig, target: string): string {
  let url = server;
  if (target.startsWith("/")) url += escapePlus ? withEscapedPlus(target) : target;
  else url = withQuery(trailingSlash ? `${url}/` : url, target.slice(1));
  return query === undefined ? url : withQuery(url, query);
}

function withQuery(url: string, query: string): string {
  return query === "" ? url : `${url}${url.includes("?") ? "&" : "?"}${query}`;
}

/** In a query, `+` does mean a space, and stays. */
export function withEscapedPlus(target: string): string {
  return target.replace(/^[^?]+/, (path) => path.replaceAll("+", "%2B"));
}

/** The entries of `except` are countries and CIDRs. */
export function isCountry(entry: string): boolean {
  return !entry.includes("/");
}

/** Whether it names a place that only a geographic database can match. */
export function isPlaced({ country, continent }: NodeConfig): boolean {
  return country !== undefined || continent !== undefined;
}

const FIELD_BY_KEY = new Map(
  NODE_FIELDS.flatMap(([name, field]) => (field.kind ? [[fileKeyOf(name), { ...field, kind: field.kind, name }]] : [])),
);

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
  const bareKeys = new Set<string>();
  for (const parameter of parameters.filter(Boolean)) {
    const equals = parameter.indexOf("=");
    const key = normalKey(equals < 0 ? parameter : parameter.slice(0, equals));
    const value = equals < 0 ? "true" : parameter.slice(equals + 1).trim();
    if (equals < 0) bareKeys.add(key);
    else bareKeys.delete(key);
    if (value) fields.set(key, { text: value, where: `${where}: ${key}` });
  }
  return { where, fields, plain: true, bareKeys };
}

/** The items of a list such as `--nodes`. */
export function draftPlainNodes(items: string[], whereIs: (index: number) => string): NodeDraft[] {
  let followsValue = false;
  return items.map((text, index) => {
    const isCutOff = followsValue && !/^\w+:\/\//.test(text);
    followsValue = isCutOff || /[;\s]\s*\w+\s*=[^;]*$/.test(text);
    return { ...draftPlainNode({ text, where: whereIs(index) }), isCutOff };
  });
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

export function countryWarnings({ country = [], except = [] }: NodeConfig): string[] {
  return [...country, ...except.filter(isCountry)]
    .filter((code) => !continentOf(code))
    .map((code) => {
      const hint = MEANT[code] ? `; did you mean ${MEANT[code]}?` : "";
      return `${code} is not an ISO 3166 country code, so no client will match it${hint}`;
    });
}

/** Why a node's fields cannot go together. */
export function conflictIn(node: NodeConfig): string | undefined {
  if (!node.exclusive || node.networks?.length || node.country?.length || node.continent?.length) return undefined;
  return "it would serve nobody; name its clients with networks, country or continent";
}

/** Only a switch may go without a value. Gives whether the key is read all the same. */
function allowBare(key: string, { kind, format }: NodeField, where: string, report: Report): boolean {
  if (kind?.placeholder === undefined) return true;
  const fix = `needs a value, as in ;${key}=${kind.placeholder}`;
  // Set-ups exist that start with a bare name, ping or ping_pattern, the oldest keys that take any text.
  const isTolerated = format === undefined && kind.schema.safeParse("true").success;
  if (isTolerated) report.warn(where, `${fix}; it was read as "true"`);
  else report.error(where, fix);
  return isTolerated;
}

export function readNode(draft: NodeDraft, report: Report): NodeConfig | undefined {
  if (draft.isCutOff) {
    // The text is not quoted, since it may be part of a secret query.
    const fix = "a comma ends a node, so separate a key's values with |, as in country=DE|FR or location=52.52|13.40";
    return void report.error(draft.where, `expected an http:// or https:// URL; ${fix}`);
  }
  const values: Partial<Record<NodeFieldName, unknown>> = {};
  for (const [key, setting] of draft.fields) {
    const field = FIELD_BY_KEY.get(key === "ping_method" ? "method" : key);
    if (!field) report.unknown(setting.where, () => hintFor(key, FIELD_BY_KEY.keys()));
    else if (draft.bareKeys?.has(key) && !allowBare(key, field, setting.where, report)) values[field.name] = undefined;
    else values[field.name] = readSetting(setting, { kind: field.kind, secret: field.secret && "whole" }, report);
  }
  if (!draft.fields.has("server")) report.error(draft.where, "a node needs a server, such as https://a.example");
  if (values.server === undefined) return undefined;
  const trailingSlash = /^\w+:\/\/[^/]+\/+[^/?][^?]*\/$/.test(draft.fields.get("server")?.text.trim() ?? "");
  const implied = { ...(draft.plain && { anyAnswer: true }), ...(trailingSlash && { trailingSlash }) };
  const node = { ...NODE_DEFAULTS, ...values, ...implied } as NodeConfig;
  const whereIs = (key: string): string | undefined => draft.fields.get(key)?.where;
  for (const warning of countryWarnings(node))
    report.warn(whereIs("country") ?? whereIs("except") ?? draft.where, warning);
  // A bad value among its places has had its own error.
  const conflict = Object.values(values).includes(undefined) ? undefined : conflictIn(node);
  if (conflict) report.error(whereIs("exclusive") ?? draft.where, conflict);
  return node;
}
