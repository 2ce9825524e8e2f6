import * as z from "zod/mini";
import { canonicalNetwork } from "../http/address.ts";
import {
  httpUrl,
  integer,
  type Kind,
  kind,
  listOf,
  networks,
  nodeUrl,
  oneOf,
  parseNodeUrl,
  pattern,
  pingPath,
  statuses,
  text,
  toggle,
  WORD_SEPARATOR,
} from "./kinds.ts";
import { fileKeyOf } from "./options/index.ts";

/** One field of a node. The readers, `nodes.json`, the admin API and `waypost check` all follow the table below. */
export interface NodeField<Value = unknown> {
  /** Reads it from a file, `--nodes` or the admin API. A field without one follows from how the node was written. */
  kind?: Kind<Value>;
  /** Its form in `nodes.json` and NATS. */
  stored: z.ZodMiniType<Value>;
  default?: Value;
  /** The admin API shows it, and takes it as this JSON type. */
  api?: "text" | "number" | "switch" | "list" | "numbers";
  /** A node that is added through the admin API copies it from another node of its service. */
  inherited?: true;
  /** Its value is never printed or shown. */
  secret?: true;
  /** It means something in redirect mode only. */
  forMirrors?: true;
  /** The first version of `nodes.json` that can hold it, if that is not 1. */
  format?: number;
}

const MOST_WEIGHT = 1e9;

const weight = kind("N", `a number from 0 to ${MOST_WEIGHT}`, (value) =>
  /^\+?\d+(?:\.\d+)?$/.test(value) && Number(value) <= MOST_WEIGHT ? Number(value) : undefined,
);

function codes(expected: string, valid: RegExp): Kind<string[]> {
  return listOf("CODES", expected, WORD_SEPARATOR, (code) => valid.exec(code.toUpperCase())?.[0]);
}

const countries = codes("two-letter country codes such as DE", /^[A-Z]{2}$/);
const continents = codes("AF, AN, AS, EU, NA, OC or SA", /^(?:AF|AN|AS|EU|NA|OC|SA)$/);
const countriesAndNetworks = listOf(
  "PLACES",
  "two-letter country codes such as DE, and addresses or CIDRs such as 10.0.0.0/8",
  WORD_SEPARATOR,
  (item) => (/^[a-z]{2}$/i.test(item) ? item.toUpperCase() : canonicalNetwork(item)),
);
const query = kind(
  "QUERY",
  "a query as it stands in a URL, such as sv=1&sig=abc, with no space or #",
  (value) => /^\??((?:[\w.~!$&'()*+,;=:@/[\]-]|%[\da-f]{2})+)$/i.exec(value)?.[1],
);
const location = kind(
  "LAT LON",
  "latitude and longitude in degrees, with a space or | between them, such as 52.52 13.40",
  (value) => {
    const [, latitude, longitude] = /^([+-]?\d+(?:\.\d+)?)[\s,|]+([+-]?\d+(?:\.\d+)?)$/.exec(value)?.map(Number) ?? [];
    if (latitude === undefined || longitude === undefined) return undefined;
    return Math.abs(latitude) <= 90 && Math.abs(longitude) <= 180
      ? ([latitude, longitude] as [number, number])
      : undefined;
  },
);
const texts = z.array(z.string());

const TABLE = {
  /** The base URL, with no trailing slash. It identifies the node within its service. */
  server: { kind: nodeUrl, stored: z.string().check(z.refine((url) => parseNodeUrl(url) === url)) },
  /** The URL was written with one, which matters only when no file is named. */
  trailingSlash: { stored: z.boolean() },
  name: { kind: text("NAME"), stored: z.string(), api: "text" },
  weight: { kind: weight, stored: z.number(), default: 1, api: "number" },
  priority: { kind: integer(-1_000_000, 1_000_000), stored: z.number(), default: 0, api: "number" },
  active: { kind: toggle, stored: z.boolean(), default: true, api: "switch" },
  maintenance: { kind: toggle, stored: z.boolean(), default: false, api: "switch" },
  ping: { kind: pingPath, stored: z.string(), api: "text", inherited: true },
  method: { kind: oneOf("HEAD", "GET"), stored: z.enum(["HEAD", "GET"]), inherited: true },
  pingPattern: { kind: pattern, stored: z.string(), inherited: true },
  pingStatus: { kind: statuses, stored: z.array(z.tuple([z.number(), z.number()])), inherited: true },
  /** With no ping path or statuses set, any answer below 500 means up: many servers list no folders. */
  anyAnswer: { stored: z.boolean(), inherited: true },
  networks: { kind: networks, stored: texts, api: "list" },
  country: { kind: countries, stored: texts, api: "list" },
  continent: { kind: continents, stored: texts, api: "list" },
  /** It serves only the clients that the last three name. */
  exclusive: { kind: toggle, stored: z.boolean(), api: "switch", forMirrors: true, format: 2 },
  except: { kind: countriesAndNetworks, stored: texts, api: "list", forMirrors: true, format: 2 },
  /** Added to every URL on it. */
  query: { kind: query, stored: z.string(), api: "text", secret: true, forMirrors: true, format: 2 },
  /** Unset, the file check finds out. */
  escapePlus: { kind: toggle, stored: z.boolean(), api: "switch", forMirrors: true, format: 2 },
  /** It holds only part of the files, so is always asked. */
  partial: { kind: toggle, stored: z.boolean(), api: "switch", forMirrors: true, format: 2 },
  location: { kind: location, stored: z.tuple([z.number(), z.number()]), api: "numbers", forMirrors: true, format: 2 },
  sponsor: { kind: text("NAME"), stored: z.string(), api: "text", forMirrors: true, format: 2 },
  sponsorUrl: { kind: httpUrl, stored: z.string(), api: "text", forMirrors: true, format: 2 },
  /** For alerts and the admin API, and never public. */
  contact: { kind: text("TEXT"), stored: z.string(), api: "text", format: 2 },
} satisfies Record<string, NodeField>;

type Table = typeof TABLE;
type NamesWith<Trait> = { [Name in keyof Table]: Table[Name] extends Trait ? Name : never }[keyof Table];
type Values = { [Name in keyof Table]: z.output<Table[Name]["stored"]> };
type Defaults = Pick<Values, NamesWith<{ default: unknown }>>;

export type NodeFieldName = keyof Table;
export type NodeConfig = Pick<Values, "server"> & Defaults & Partial<Values>;
type SnakeCase<Name> = Name extends `${infer First}${infer Rest}`
  ? `${First extends Lowercase<First> ? First : `_${Lowercase<First>}`}${SnakeCase<Rest>}`
  : Name;
export type ApiFields = {
  [Name in keyof NodeConfig as Name extends NamesWith<{ api: string }> ? SnakeCase<Name> : never]: NodeConfig[Name];
};

export const NODE_FIELDS = Object.entries(TABLE) as [NodeFieldName, NodeField][];

/** An object with a value for each field for which `pick` gives one. */
function collect(pick: (field: NodeField, name: NodeFieldName) => unknown): object {
  const entries = NODE_FIELDS.map(([name, field]) => [name, pick(field, name)]);
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

export const NODE_DEFAULTS = collect((field) => field.default) as Defaults;

export const storedServer = TABLE.server.stored;

export const storedNode = z.object(
  collect(({ stored, default: usual }, name) =>
    name === "server" || usual !== undefined ? stored : z.optional(stored),
  ) as Record<string, z.ZodMiniType>,
) as z.ZodMiniType as z.ZodMiniType<NodeConfig>;

/** What stands for a secret's value. */
export const HIDDEN = "***";

export function apiFields(node: NodeConfig): ApiFields {
  const fields = collect(({ api, secret }, name) => api && (secret && node[name] ? HIDDEN : node[name]));
  return Object.fromEntries(Object.entries(fields).map(([name, value]) => [fileKeyOf(name), value])) as ApiFields;
}

export function inheritedFields(node: NodeConfig): Partial<NodeConfig> {
  return collect(({ inherited }, name) => inherited && node[name]);
}

/** What the operator wrote that differs from the defaults. */
export function writtenFields(node: NodeConfig): [NodeFieldName, NodeField][] {
  return NODE_FIELDS.filter(([name, field]) => field.kind && node[name] !== field.default);
}
