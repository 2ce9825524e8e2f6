import { hintFor } from "../hints.ts";
import type { Report } from "../report.ts";
import type { Setting } from "../setting.ts";
import type { Entry, Tree } from "./tree.ts";

/** What the YAML and JSON dialects share: naming a place, and insisting on a shape there. */
export class TreeReader {
  constructor(
    private readonly file: string,
    readonly report: Report,
  ) {}

  where({ line, name }: { line: number; name?: string }): string {
    return name === undefined ? `${this.file}:${line}` : `${this.file}:${line}: ${name}`;
  }

  entries(tree: Tree, where: string, expected: string): Entry[] {
    if (tree.type === "map") return tree.entries;
    this.report.error(where, `expected ${expected}`);
    return [];
  }

  /** A list becomes one item a line, and a map one `name: value` a line. */
  setting(entry: Entry, isList = false): Setting | undefined {
    const { value } = entry;
    const where = this.where(entry);
    if (value.type === "text") return { text: value.text, where };
    const textOf = (tree: Tree, prefix = ""): string | undefined =>
      tree.type === "text" ? prefix + tree.text : undefined;
    const lines =
      value.type === "list"
        ? value.items.map((item) => textOf(item))
        : value.entries.map((item) => textOf(item.value, `${item.name}: `));
    if (lines.length === 0) return undefined;
    if (isList && !lines.includes(undefined)) return { text: lines.join("\n"), where };
    this.report.error(where, `expected ${isList ? "a list of plain values" : "a single value"}, got a ${value.type}`);
    return undefined;
  }

  /** The parser lets `Port` stand beside `port`, since two services may differ in letter case. */
  set<Key>(settings: Map<Key, Setting>, key: Key, setting: Setting): void {
    const earlier = settings.get(key);
    if (earlier) this.report.error(setting.where, `given twice (first at ${earlier.where}); remove one`);
    settings.set(key, setting);
  }

  unknown(entry: Entry, known: Iterable<string>, otherwise = ""): void {
    // A key that holds an anchor, or starts with x-, is there to be referred to.
    if (entry.value.anchored || entry.key.startsWith("x_")) return;
    this.report.unknown(this.where(entry), () => hintFor(entry.key, known) || otherwise);
  }
}
