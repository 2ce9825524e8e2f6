import { isAlias, isMap, isScalar, isSeq, LineCounter, parseAllDocuments, type Node as YamlNode } from "yaml";
import { normalKey } from "../node.ts";
import type { Report } from "../report.ts";

/** YAML or JSON with aliases and merge keys resolved. Every scalar is text; empty values are left out. */
export type Tree = { line: number; size: number; anchored?: boolean } & (
  | { type: "text"; text: string }
  | { type: "list"; items: Tree[] }
  | { type: "map"; entries: Entry[] }
);

export interface Entry {
  /** As it was written. */
  name: string;
  key: string;
  line: number;
  value: Tree;
}

const MOST_VALUES = 2_000_000;
const MOST_DEPTH = 50;
const EMPTY = /^(?:~|null|)$/i;

class Runaway extends Error {}

class TreeBuilder {
  private readonly anchors = new Map<string, Tree | undefined>();
  private merged = 0;

  constructor(
    private readonly file: string,
    private readonly lines: LineCounter,
    private readonly report: Report,
  ) {}

  build(node: unknown, depth = 0): Tree | undefined {
    if (depth > MOST_DEPTH) throw new Runaway(`it nests more than ${MOST_DEPTH} levels deep`);
    if (isAlias(node)) {
      if (!this.anchors.has(node.source)) this.error(node, `*${node.source} has no &${node.source} above it`);
      const target = this.anchors.get(node.source);
      return target && { ...target, anchored: false };
    }
    if (!isScalar(node) && !isSeq(node) && !isMap(node)) return undefined;
    const tree = this.convert(node, depth);
    if ((tree?.size ?? 0) + this.merged > MOST_VALUES) {
      throw new Runaway(`its aliases expand to more than ${MOST_VALUES} values`);
    }
    if (node.anchor) this.anchors.set(node.anchor, tree);
    return tree && { ...tree, anchored: node.anchor !== undefined };
  }

  private convert(node: YamlNode, depth: number): Tree | undefined {
    const line = this.lineOf(node);
    if (isSeq(node)) {
      const items = node.items.map((item) => this.build(item, depth + 1)).filter((item) => item !== undefined);
      return { type: "list", line, items, size: items.reduce((sum, item) => sum + item.size, 1) };
    }
    if (isMap(node)) {
      const entries = this.entries(node.items, depth);
      return { type: "map", line, entries, size: entries.reduce((sum, entry) => sum + entry.value.size, 1) };
    }
    if (!isScalar(node)) return undefined;
    const text = String(node.source ?? "").trim();
    const isEmpty = node.type === "PLAIN" ? EMPTY.test(text) : text === "";
    // A long text counts for more, or aliases of it could cost gigabytes of reading.
    return isEmpty ? undefined : { type: "text", line, text, size: Math.ceil(text.length / 64) };
  }

  private entries(pairs: { key: unknown; value: unknown }[], depth: number): Entry[] {
    const own = new Map<string, Entry>();
    const inherited: Entry[] = [];
    for (const pair of pairs) {
      const name = isScalar(pair.key) ? String(pair.key.source).trim() : "";
      const value = this.build(pair.value, depth + 1);
      const earlier = own.get(name);
      if (!isScalar(pair.key)) this.error(pair.key, "a key must be plain text");
      else if (earlier) this.error(pair.key, `${name}: given twice (first on line ${earlier.line}); remove one`);
      else if (!value) continue;
      else if (name !== "<<") own.set(name, { name, key: normalKey(name), line: this.lineOf(pair.key), value });
      else {
        for (const source of value.type === "list" ? value.items : [value]) {
          if (source.type !== "map") this.error(pair.key, "<<: expected a map, or an alias of one");
          else for (const entry of source.entries) inherited.push(entry);
        }
        this.merged += value.size;
      }
    }
    const taken = new Set([...own.values()].map((entry) => entry.key));
    return [...inherited.filter((entry) => !taken.has(entry.key) && taken.add(entry.key)), ...own.values()];
  }

  private lineOf(node: unknown): number {
    return this.lines.linePos((node as YamlNode | null)?.range?.[0] ?? 0).line;
  }

  private error(node: unknown, message: string): void {
    this.report.error(`${this.file}:${this.lineOf(node)}`, message);
  }
}

const ADVICE: Record<string, string> = {
  TAB_AS_INDENT: "; indent with spaces",
  BLOCK_AS_IMPLICIT_KEY: "; check the indentation, and put a value that holds ': ' in quotes",
};

export function parseTree(file: string, text: string, report: Report): Tree | undefined {
  const lineCounter = new LineCounter();
  // The library's own check for repeated keys takes quadratic time.
  const documents = parseAllDocuments(text, {
    schema: "failsafe",
    uniqueKeys: false,
    prettyErrors: false,
    lineCounter,
  });
  const errors = documents.flatMap((document) => document.errors);
  // One slip sets off a run of errors, and only the first says where it is.
  for (const { pos, message, code } of errors.slice(0, 1)) {
    // The message may quote the line, which may hold a secret.
    const summary = message.replace(/: ["'].*/s, "");
    report.error(
      `${file}:${lineCounter.linePos(pos[0]).line}`,
      `not valid YAML or JSON: ${summary}${ADVICE[code] ?? ""}`,
    );
  }
  if (errors.length > 0) return undefined;
  try {
    const builder = new TreeBuilder(file, lineCounter, report);
    const [tree, second] = documents.map((document) => builder.build(document.contents)).filter(Boolean);
    if (second) report.error(`${file}:${second.line}`, "a second document starts here; remove the --- above it");
    return tree;
  } catch (error) {
    if (!(error instanceof Runaway)) throw error;
    report.error(file, `${error.message}; write it out more plainly`);
    return undefined;
  }
}

export function child(tree: Tree | undefined, key: string): Tree | undefined {
  return tree?.type === "map" ? tree.entries.find((entry) => entry.key === key)?.value : undefined;
}
