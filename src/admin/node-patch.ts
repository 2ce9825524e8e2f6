import * as z from "zod/mini";
import { text as anyText, type Kind, nodeUrl } from "../config/kinds.ts";
import { HIDDEN, NODE_FIELDS, type NodeConfig } from "../config/node-fields.ts";
import { fileKeyOf } from "../config/options/index.ts";
import { suggestion } from "../config/report.ts";
import { originOf } from "../http/url.ts";
import { ApiError } from "./envelope.ts";

/** The body of a PUT: where the node is, and the fields to merge in. */
export interface NodePatch {
  host?: string;
  port?: number;
  service?: string;
  server?: string;
  fields: Partial<NodeConfig>;
}

export function readHost(text: string): string {
  const bracketed = text.includes(":") && !text.startsWith("[") ? `[${text}]` : text;
  const url = /^(?:\w[\w.-]{0,252}|\[[\da-f:.]+\])$/i.test(bracketed) ? URL.parse(`http://${bracketed}`) : null;
  if (!url) throw new ApiError(400, "host: expected a host name or an address, with no scheme or port");
  return originOf(url).hostname;
}

export function readPort(value: string | number): number {
  if (/^\d{1,5}$/.test(String(value)) && Number(value) >= 1 && Number(value) <= 65535) return Number(value);
  throw new ApiError(400, "port: expected a whole number from 1 to 65535");
}

const text = z.string().check(z.maxLength(2048));
const words = z.union([text, z.array(text).check(z.maxLength(1000))]);

/** A value of the right JSON type is then read just as it would be in a file. */
const JSON_TYPES = {
  text,
  number: z.number(),
  switch: z.boolean(),
  list: words,
  numbers: z.union([text, z.array(z.number())]),
};

const FIELD_BY_KEY = new Map(
  NODE_FIELDS.flatMap(([name, { api, kind, secret, default: usual }]) =>
    api && kind ? [[fileKeyOf(name), { name, api, kind, secret, isOptional: usual === undefined }]] : [],
  ),
);

const KEYS = ["host", "port", "service", "server", ...FIELD_BY_KEY.keys()];

function readField<Value>(key: string, value: unknown, type: z.ZodMiniType, kind: Kind<Value>): Value {
  const parsed = type.safeParse(value).success ? kind.schema.safeParse(String(value)).data : undefined;
  if (parsed === undefined) throw new ApiError(400, `${key}: expected ${kind.expected}`);
  return parsed;
}

export function readPatch(body: unknown): NodePatch {
  const object = z.record(z.string(), z.unknown()).safeParse(body).data;
  if (!object) throw new ApiError(400, 'expected a JSON object such as {"maintenance":true}');
  const fields: Record<string, unknown> = {};
  const patch: NodePatch = { fields };
  for (const [written, value] of Object.entries(object)) {
    const key = written.toLowerCase();
    const field = FIELD_BY_KEY.get(key);
    // A node that was read, edited and sent back keeps its secret.
    if (value === null || (field?.secret && value === HIDDEN)) continue;
    if (key === "host") patch.host = readHost(text.safeParse(value).data ?? "");
    else if (key === "port") patch.port = readPort(z.number().safeParse(value).data ?? 0);
    else if (key === "service") patch.service = readField(key, value, text, anyText("NAME"));
    else if (key === "server") patch.server = readField(key, value, text, nodeUrl);
    else if (field) {
      const isCleared = value === "" && field.isOptional;
      fields[field.name] = isCleared ? undefined : readField(key, value, JSON_TYPES[field.api], field.kind);
    } else {
      // Other keys are ignored, so that a node can be read, edited and sent back; a misspelt one must not pass as done.
      const hint = key.length > 3 && key !== "health" ? suggestion(key, KEYS) : "";
      if (hint) throw new ApiError(400, `${written}: unknown field${hint}`);
    }
  }
  return patch;
}
