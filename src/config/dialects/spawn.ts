import { DEFAULT_SERVICE } from "../config.ts";
import { integer, toggle } from "../kinds.ts";
import type { OptionName } from "../options/index.ts";
import { type Draft, type NodeDraft, readSetting, type Setting, type Settings } from "../setting.ts";
import { child, type Entry, type Tree } from "./tree.ts";
import type { TreeReader } from "./tree-reader.ts";

const TOP_LEVEL: Record<string, OptionName> = { host: "host", port: "port" };
const SECTIONS = new Map<string, Record<string, OptionName>>([
  ["api", { host: "apiHost", port: "apiPort" }],
  ["query_mode", { round_robin: "policy", by_priority: "byPriority" }],
  ["health_check", { seconds: "refresh", url: "ping", regexp: "pingPattern" }],
]);

const IMPLIED: [OptionName, string][] = [
  ["mode", "replicate"],
  ["port", "7117"],
  ["apiPort", "7118"],
  ["policy", "priority"],
  ["byPriority", "off"],
  ["refresh", "10s"],
  ["ping", "/"],
  ["pingMethod", "GET"],
  ["pingStatus", "100-499"],
  ["metricsFormat", "table"],
  ["activateNewNodes", "off"],
];

export function isSpawn(tree: Tree): boolean {
  const nodes = child(tree, "nodes");
  const items = nodes?.type === "list" ? nodes.items : [];
  // A stray key in a native file must not turn a redirector into a replicator.
  if (child(tree, "services") || child(tree, "mode") || nodes?.type === "text") return false;
  if (items.some((node) => node.type === "text" || child(node, "server"))) return false;
  if (items.some((node) => child(node, "host"))) return true;
  if (child(tree, "query_mode") || child(tree, "health_check")) return true;
  return ["host", "port"].some((key) => child(child(tree, "api"), key)?.type === "text");
}

function draftNode(reader: TreeReader, tree: Tree): NodeDraft | undefined {
  const where = reader.where(tree);
  const fields = new Map<string, Setting>();
  for (const entry of reader.entries(tree, where, "a node with host and port")) {
    const setting = reader.setting(entry);
    if (setting) fields.set(entry.key, setting);
  }
  const host = fields.get("host");
  const portSetting = fields.get("port");
  if (!host || !portSetting) return void reader.report.error(where, "a node needs a host and a port");
  const port = readSetting(portSetting, { kind: integer(1, 65535) }, reader.report);
  const hostname = host.text.includes(":") && !host.text.startsWith("[") ? `[${host.text}]` : host.text;
  if (/[/@?#]/.test(hostname) || !URL.canParse(`http://${hostname}`)) {
    return void reader.report.error(host.where, "expected a host name or an address, with no scheme or port");
  }
  if (port === undefined) return undefined;
  fields.delete("host");
  fields.delete("port");
  fields.set("server", { text: `http://${hostname}:${port}`, where: host.where });
  if (!fields.has("active")) {
    reader.report.warn(where, `${hostname}:${port} gets no traffic, because it lacks "active": true`);
    fields.set("active", { text: "false", where });
  }
  return { where, fields };
}

function setOption(reader: TreeReader, settings: Settings, keys: Record<string, OptionName>, entry: Entry): void {
  const option = Object.hasOwn(keys, entry.key) ? keys[entry.key] : undefined;
  if (!option) {
    const known = keys === TOP_LEVEL ? [...Object.keys(keys), "nodes", ...SECTIONS.keys()] : Object.keys(keys);
    reader.unknown(
      entry,
      known.map((key) => key.replace("_", "-")),
    );
    return;
  }
  const setting = reader.setting(entry);
  if (!setting) return;
  if (option === "policy") {
    const text = readSetting(setting, { kind: toggle }, reader.report) ? "round-robin" : "priority";
    settings.set(option, { ...setting, text });
  } else if (option !== "refresh" || setting.text !== "0") {
    settings.set(option, setting);
  }
}

export function draftSpawn(reader: TreeReader, tree: Tree): Draft {
  const where = reader.where(tree);
  const settings: Settings = new Map(
    IMPLIED.map(([option, text]) => [option, { text, where: "a Spawn file's default" }]),
  );
  let nodes: NodeDraft[] = [];
  for (const entry of reader.entries(tree, where, "a JSON object")) {
    const { key, value } = entry;
    const section = SECTIONS.get(key);
    if (section) {
      for (const item of reader.entries(value, reader.where(entry), "an object")) {
        setOption(reader, settings, section, { ...item, name: `${entry.name}.${item.name}` });
      }
    } else if (key === "auth") {
      reader.report.warn(reader.where(entry), "LDAP is not supported; guard the admin API with --api-token");
    } else if (key !== "nodes") {
      setOption(reader, settings, TOP_LEVEL, entry);
    } else if (value.type === "list") {
      nodes = value.items.map((item) => draftNode(reader, item)).filter((node) => node !== undefined);
    } else {
      reader.report.error(reader.where(entry), "expected a list of nodes");
    }
  }
  return { settings, services: [{ name: DEFAULT_SERVICE, where, settings: new Map(), nodes }] };
}
