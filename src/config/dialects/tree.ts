import {
  isAlias,
  isMap,
  isScalar,
  isSeq,
  LineCounter,
  parseAllDocuments,
  type YAMLError,
  type Node as YamlNode,
} from "yaml";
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

/** Aliases may add this many values, and one more for each character of the file. */
const SPARE_VALUES = 250_000;
const MOST_DEPTH = 50;
const TOO_DEEP = `it nests more than ${MOST_DEPTH} levels deep`;
const EMPTY = /^(?:~|null|)$/i;

class Runaway extends Error {}

class TreeBuilder {
  private readonly anchors = new Map<string, Tree | undefined>();
  private merged = 0;

  constructor(
    private readonly file: string,
    private readonly lines: LineCounter,
    private readonly report: Report,
    private readonly mostValues: number,
  ) {}

  build(node: unknown, depth = 0): Tree | undefined {
    if (depth > MOST_DEPTH) throw new Runaway(TOO_DEEP);
    if (isAlias(node)) {
      if (!this.anchors.has(node.source))
        this.error(node, "this *alias has no &anchor above it; put a value that starts with * in quotes");
      const target = this.anchors.get(node.source);
      return target && { ...target, anchored: false };
    }
    if (!isScalar(node) && !isSeq(node) && !isMap(node)) return undefined;
    if (node.tag?.startsWith("!"))
      this.error(node, "!tags are not supported; put a value that starts with ! in quotes");
    const tree = this.convert(node, depth);
    if (node.anchor && !tree) this.error(node, "this &anchor is empty; put a value that starts with & in quotes");
    if ((tree?.size ?? 0) + this.merged > this.mostValues) {
      throw new Runaway(`its aliases expand to more than ${this.mostValues} values`);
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

function explain({ code, message }: YAMLError, text: string): string {
  if (/^```/m.test(text)) return "remove the ``` lines that came with a copy from a page";
  if (/^[ \t]*\/[/*]/m.test(text)) return "a comment starts with #, not with // or /*";
  if (code === "RESOURCE_EXHAUSTION") return TOO_DEEP;
  if (code === "TAB_AS_INDENT") return "indent with spaces, not tabs";
  // The rest of the message may quote the line, which may hold a secret.
  const summary = message.replace(/(?:: |(?<=sequence) ).*/s, "");
  return /IMPLICIT_KEY|BAD_INDENT/.test(code)
    ? `${summary}; check the indentation, put a space after each key's colon, and quote a value that holds ': '`
    : summary;
}

/** Text copied from a web page has no-break spaces where YAML needs plain ones: in indents and after keys. */
function withPlainSpaces(text: string): string {
  if (!text.includes("\u00a0")) return text;
  return text.replace(/^[ \u00a0-]*(?:["\w<]["\w<-]*:[ \u00a0]+)?/gm, (lead) => lead.replaceAll("\u00a0", " "));
}

export function parseTree(file: string, text: string, report: Report): Tree | undefined {
  const lineCounter = new LineCounter();
  // The library's own check for repeated keys takes quadratic time.
  const documents = parseAllDocuments(withPlainSpaces(text), {
    schema: "failsafe",
    uniqueKeys: false,
    prettyErrors: false,
    lineCounter,
  });
  // One slip sets off a run of errors, and only the first says where it is.
  const [fault] = documents.flatMap((document) => document.errors);
  if (fault) {
    report.error(
      `${file}:${lineCounter.linePos(fault.pos[0]).line}`,
      `not valid YAML or JSON: ${explain(fault, text)}`,
    );
    return undefined;
  }
  try {
    const builder = new TreeBuilder(file, lineCounter, report, SPARE_VALUES + text.length);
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
