import { resourceOf } from "../http/url.ts";
import { listOf } from "./kinds.ts";

export interface QueueRule {
  /** Undefined matches every method. */
  method: string | undefined;
  /** Undefined matches every path; a final `*` matches any rest. */
  path: string | undefined;
  queue: boolean;
}

const METHODS = /^(?:ALL|GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS|PROPPATCH|MKCOL|COPY|MOVE|PURGE)$/;

/** `ALL`, `none`, `POST`, `POST /orders`, `PUT /files/*` or `POST /login !`. */
function parseQueueRule(text: string): QueueRule | undefined {
  const excluded = text.endsWith("!");
  const [word = "", path, extra] = (excluded ? text.slice(0, -1) : text).trim().split(/\s+/);
  const method = word.toUpperCase();
  if (method === "NONE" && path === undefined) return { method: undefined, path, queue: false };
  if (!METHODS.test(method) || extra !== undefined) return undefined;
  if (path !== undefined && !/^\/[^*]*\*?$/.test(path)) return undefined;
  return { method: method === "ALL" ? undefined : method, path: path && resourceOf(path), queue: !excluded };
}

/** The first rule that matches decides. */
export function mayQueue(rules: readonly QueueRule[], method: string, path: string): boolean {
  const match = rules.find((rule) => {
    if (rule.method !== undefined && rule.method !== method) return false;
    if (rule.path === undefined) return true;
    return rule.path.endsWith("*") ? path.startsWith(rule.path.slice(0, -1)) : path === rule.path;
  });
  return match?.queue ?? false;
}

export const queueRules = listOf(
  "RULES",
  "rules such as ALL, none, POST, POST /orders, PUT /files/* or POST /login !",
  /[,\n]/,
  parseQueueRule,
);
