import { draftNative } from "./dialects/native.ts";
import type { Tree } from "./dialects/tree.ts";
import { TreeReader } from "./dialects/tree-reader.ts";
import { type Loaded, resolveConfig } from "./load.ts";
import { normalKey } from "./node.ts";
import { OPTION_NAMES } from "./options/index.ts";
import { ConfigError, Report } from "./report.ts";

const LISTENER_OPTION = /^(?:host|port|idleTimeout|reusePort|metricsFormat|(?:api|tls|acme|accessLog).*)$/;

/** An object has no lines, so a tree's line numbers stand for paths such as `config.nodes[0].weight`. */
class ObjectReader extends TreeReader {
  private readonly paths: string[] = [];

  override where({ line }: { line: number }): string {
    return this.paths[line] ?? "config";
  }

  /** As in a file, every scalar is text and empty values are left out. */
  tree(value: unknown, path: string, ancestors: unknown[] = []): Tree | undefined {
    if (value === undefined || value === null) return undefined;
    const place = { line: this.paths.push(path) - 1, size: 1 };
    if (["string", "number", "bigint", "boolean"].includes(typeof value) || value instanceof URL) {
      const text = String(value).trim();
      return text ? { ...place, type: "text", text } : undefined;
    }
    if (ancestors.includes(value)) return void this.report.error(path, "holds itself");
    const inner = (item: unknown, step: string): Tree | undefined =>
      this.tree(item, path + step, [...ancestors, value]);
    if (Array.isArray(value)) {
      return { ...place, type: "list", items: value.flatMap((item, index) => inner(item, `[${index}]`) ?? []) };
    }
    if (![Object.prototype, null].includes(Object.getPrototypeOf(value))) {
      return void this.report.error(path, "expected text, a number, a boolean, an array or a plain object");
    }
    const entries = Object.entries(value).flatMap(([name, item]) => {
      const tree = inner(item, `.${name}`);
      return tree ? { name, key: normalKey(name), line: tree.line, value: tree } : [];
    });
    return { ...place, type: "map", entries };
  }
}

/** The config of an embedded Waypost: the keys of the native file, and no other source. */
export function loadObject(keys: unknown): Loaded {
  const report = new Report();
  const reader = new ObjectReader("config", report);
  const tree = reader.tree(keys, "config");
  const draft = tree && draftNative(reader, tree);
  for (const name of OPTION_NAMES.filter((option) => LISTENER_OPTION.test(option))) {
    const setting = draft?.settings.get(name);
    if (setting) report.warn(setting.where, "has no effect, since an embedded Waypost opens no listener");
    draft?.settings.delete(name);
  }
  if (!report.failed && !draft?.services.some(({ nodes }) => nodes.length > 0)) {
    report.error("config", 'no nodes: give some, as in { nodes: ["https://a.example"] }');
  }
  const loaded = resolveConfig(draft, new Map(), report);
  const { mode, data, nats } = loaded.config;
  if (mode === "redirect" || data !== undefined || nats?.length) return loaded;
  throw new ConfigError([`config.data: ${mode} mode keeps a queue; name a folder for it`]);
}
