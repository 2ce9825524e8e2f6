import * as z from "zod/mini";
import {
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

/** One field of a node. The readers, `nodes.json`, the admin API and `waypost check` all follow the table below. */
export interface NodeField<Value = unknown> {
  /** Reads it from a file, `--nodes` or the admin API. A field without one follows from how the node was written. */
  kind?: Kind<Value>;
  /** Its form in `nodes.json` and NATS. */
  stored: z.ZodMiniType<Value>;
  default?: Value;
  /** The admin API shows it, and takes it as this JSON type. */
  api?: "text" | "number" | "switch" | "list";
  /** A node that is added through the admin API copies it from another node of its service. */
  inherited?: true;
  /** Its value is never printed or shown. */
  secret?: true;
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
} satisfies Record<string, NodeField>;

type Table = typeof TABLE;
type NamesWith<Trait> = { [Name in keyof Table]: Table[Name] extends Trait ? Name : never }[keyof Table];
type Values = { [Name in keyof Table]: z.output<Table[Name]["stored"]> };
type Defaults = Pick<Values, NamesWith<{ default: unknown }>>;

export type NodeFieldName = keyof Table;
export type NodeConfig = Pick<Values, "server"> & Defaults & Partial<Values>;
export type ApiFields = Pick<NodeConfig, NamesWith<{ api: string }>>;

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
  return collect(({ api, secret }, name) => api && (secret && node[name] ? HIDDEN : node[name])) as ApiFields;
}

export function inheritedFields(node: NodeConfig): Partial<NodeConfig> {
  return collect(({ inherited }, name) => inherited && node[name]);
}

/** What the operator wrote that differs from the defaults. */
export function writtenFields(node: NodeConfig): [NodeFieldName, NodeField][] {
  return NODE_FIELDS.filter(([name, field]) => field.kind && node[name] !== field.default);
}
