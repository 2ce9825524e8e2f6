import { DEFAULT_SERVICE } from "../config.ts";
import { isOptionKey } from "../hints.ts";
import { draftPlainNode, draftPlainNodes } from "../node.ts";
import { fileKeyOf, OPTION_NAMES, OPTIONS, type OptionName } from "../options/index.ts";
import type { Draft, NodeDraft, ServiceDraft, Settings } from "../setting.ts";
import { child, type Entry, type Tree } from "./tree.ts";
import type { TreeReader } from "./tree-reader.ts";

// Waypost's own file, which includes both of rlb's shapes.

const OPTION_BY_KEY = new Map(OPTION_NAMES.filter((name) => name !== "conf").map((name) => [fileKeyOf(name), name]));
const TOP_KEYS = ["services", "no_node", ...OPTION_BY_KEY.keys()];
const SERVICE_KEYS = ["nodes", ...OPTION_NAMES.filter((name) => OPTIONS[name].perService).map(fileKeyOf)];

function isNode(tree: Tree): boolean {
  return child(tree, "server") !== undefined;
}

function holdsNodes(tree: Tree): boolean {
  if (tree.type === "list") return tree.items.some(isNode);
  return tree.type === "map" && tree.entries.some((entry) => isNode(entry.value));
}

function draftNode(reader: TreeReader, tree: Tree, name?: string): NodeDraft {
  const where = reader.where({ line: tree.line, name });
  if (tree.type === "text") return draftPlainNode({ text: tree.text, where });
  const fields: NodeDraft["fields"] = new Map();
  for (const entry of reader.entries(tree, where, "a node: a URL, or a map with server")) {
    const setting = reader.setting(entry, true);
    if (setting) reader.set(fields, entry.key, setting);
  }
  if (name !== undefined && !fields.has("name")) fields.set("name", { text: name, where });
  return { where, fields };
}

/** A line that is indented one step too many or too few turns an option into a name. */
function warnIfOption(reader: TreeReader, entry: Entry, what: "service" | "node"): void {
  if (!isOptionKey(entry.key)) return;
  const isPerService = SERVICE_KEYS.includes(entry.key);
  const fix = `to set it, move it to the top level${isPerService ? ", or into a service beside its nodes" : ""}`;
  reader.report.warn(reader.where(entry), `read as the name of a ${what}, not as the option; ${fix}`);
}

function draftNodes(reader: TreeReader, tree: Tree): NodeDraft[] {
  if (tree.type === "list") return tree.items.map((item) => draftNode(reader, item));
  if (tree.type === "text") {
    const items = OPTIONS.nodes.kind.schema.parse(tree.text) as string[];
    return draftPlainNodes(items, () => reader.where(tree));
  }
  if (child(tree, "server")?.type === "text") return [draftNode(reader, tree)];
  for (const entry of tree.entries) warnIfOption(reader, entry, "node");
  return tree.entries.map((entry) => draftNode(reader, entry.value, entry.name));
}

function setOption(reader: TreeReader, settings: Settings, option: OptionName, entry: Entry): void {
  const setting = reader.setting(entry, OPTIONS[option].kind.isList);
  if (setting) reader.set(settings, option, setting);
}

function draftService(reader: TreeReader, entry: Entry, name = entry.name): ServiceDraft {
  const service: ServiceDraft = { name, where: reader.where(entry), settings: new Map(), nodes: [] };
  const { value } = entry;
  if (value.type !== "map" || child(value, "server")?.type === "text") {
    return { ...service, nodes: draftNodes(reader, value) };
  }
  for (const item of value.entries) {
    const option = OPTION_BY_KEY.get(item.key);
    const isUnknownMap = item.value.type === "map" && !option;
    if (isUnknownMap && !isNode(item.value) && holdsNodes(item.value)) {
      reader.report.error(reader.where(item), "unknown key; did you mean nodes?");
    } else if (isNode(item.value) || isUnknownMap) {
      service.nodes.push(draftNode(reader, item.value, item.name));
    } else if (option === "nodes") service.nodes = service.nodes.concat(draftNodes(reader, item.value));
    else if (option && OPTIONS[option].perService) setOption(reader, service.settings, option, item);
    else if (option) reader.report.error(reader.where(item), "applies to all services; move it to the top level");
    else reader.unknown(item, SERVICE_KEYS);
  }
  return service;
}

export function draftNative(reader: TreeReader, tree: Tree): Draft {
  const draft: Draft = { settings: new Map(), services: [] };
  const servicesAtTop = child(tree, "services") === undefined;
  for (const entry of reader.entries(tree, reader.where(tree), "keys such as services: at the top level")) {
    const { key, value } = entry;
    const option = OPTION_BY_KEY.get(key);
    const where = reader.where(entry);
    if (key === "services") {
      for (const item of reader.entries(value, where, "service names, each with its nodes")) {
        warnIfOption(reader, item, "service");
        draft.services.push(draftService(reader, item));
      }
    } else if (key === "nodes") {
      draft.services.push(draftService(reader, entry, DEFAULT_SERVICE));
    } else if (key === "no_node") {
      for (const item of value.type === "map" ? value.entries : [{ ...entry, key: "message" }]) {
        if (item.key === "message") setOption(reader, draft.settings, "noNodeMessage", item);
        else reader.unknown(item, ["message"]);
      }
    } else if (servicesAtTop && !key.startsWith("x_") && (holdsNodes(value) || child(value, "nodes"))) {
      // Here a name such as `data` is deliberate, but these two are easily written as if they were nodes.
      if (option === "failback" || option === "reference") {
        reader.report.warn(where, `read as the name of a service, not as the option; to set it, write ${key}: URL`);
      }
      draft.services.push(draftService(reader, entry));
    } else if (option) {
      setOption(reader, draft.settings, option, entry);
    } else {
      reader.unknown(entry, TOP_KEYS, value.type === "text" ? "" : "; if it is a service, put it under services:");
    }
  }
  return draft;
}
