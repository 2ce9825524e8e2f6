import { Buffer } from "node:buffer";
import { RecentMap } from "../../base/recent-map.ts";
import type { Node } from "../../pool/node.ts";
import type { Pool } from "../../pool/pool.ts";
import { fileOf } from "../routing/target.ts";
import type { FileRef } from "./answer-cache.ts";
import { isAnswer, type Verdict } from "./verdict.ts";

export interface MissingFile {
  file: string;
  reason: string;
  /** When the node last said so, in Unix ms. */
  at: number;
}

const MOST_PER_LIST = 50;
/** A node that has never had a file is suspect once it has been asked for this many. */
const FEWEST_FOR_NO_FILES = 3;
const SIGHTINGS_BYTES = 4 * 1024 * 1024;
const BYTES_PER_FILE = 500;
const BYTES_PER_NODE = 100;

/** Files that were missed twice have a list of their own, so that a crawler's one-off requests cannot push them out. */
type Lists = Record<"once" | "again", Map<string, MissingFile>>;

/** What the nodes of a service have said of one file. */
interface Sightings {
  bytes: number;
  holders: Set<Node>;
  /** Nodes that lack it. They are listed only once another node has it, which leaves out guesses and typing errors. */
  waiting: Map<Node, MissingFile>;
}

/** The files that each node was lately found to lack, though they exist. */
export class MissingFiles {
  private readonly byNode = new WeakMap<Node, Lists>();
  private readonly firstMisses = new WeakMap<Node, Set<string>>();
  private readonly sightings = new RecentMap<string, Sightings>(SIGHTINGS_BYTES, (_, { bytes }) => bytes);

  note(node: Node, { pool, fileId }: FileRef, verdict: Verdict): void {
    if (verdict.finding === "skipped" || verdict.finding === "limited") return;
    // A copy, since a slice would keep the whole URL alive.
    const file = Buffer.from(fileOf(fileId)).toString();
    if (node.checks.found === 0) this.noteFirstMiss(node, file);
    if (!isAnswer(verdict)) return;
    const { holders, waiting } = this.sightingsOf(pool, file);
    waiting.delete(node);
    if (verdict.finding === "has") this.unlist(node, file);
    else if (verdict.differs || !node.config.partial)
      waiting.set(node, { file, reason: verdict.reason, at: Date.now() });

    if (verdict.finding === "has" || verdict.differs) holders.add(node);
    else if (holders.delete(node) && holders.size === 0) for (const each of pool.nodes) this.unlist(each, file);

    if (holders.size === 0) return;
    for (const [lacking, missing] of waiting) this.list(lacking, missing);
    waiting.clear();
  }

  /** Newest first. */
  of(node: Node): MissingFile[] {
    const lists = Object.values(this.byNode.get(node) ?? {}) as Lists["once"][];
    return lists.flatMap((list) => [...list.values()].reverse()).sort((a, b) => b.at - a.at);
  }

  /**
   * The serving nodes that have had none of several files. Where another node has had some, only files that exist count:
   * a backup is asked for little else than what the others lack.
   */
  nodesWithNoFiles({ nodes }: Pool): Node[] {
    const anyHasFiles = nodes.some(({ checks }) => checks.found > 0);
    const missed = (node: Node): number =>
      anyHasFiles ? this.of(node).length : (this.firstMisses.get(node)?.size ?? 0);
    return nodes.filter(
      (node) => node.serving && !node.config.partial && node.checks.found === 0 && missed(node) >= FEWEST_FOR_NO_FILES,
    );
  }

  private noteFirstMiss(node: Node, file: string): void {
    const files = this.firstMisses.get(node) ?? new Set();
    if (files.size < FEWEST_FOR_NO_FILES) this.firstMisses.set(node, files.add(file));
  }

  private sightingsOf({ name, nodes }: Pool, file: string): Sightings {
    const key = `${name}/${file}`;
    let sightings = this.sightings.get(key);
    if (!sightings) {
      const bytes = BYTES_PER_FILE + key.length + (BYTES_PER_NODE + file.length) * nodes.length;
      sightings = { bytes, holders: new Set(), waiting: new Map() };
      this.sightings.set(key, sightings);
    }
    return sightings;
  }

  private list(node: Node, missing: MissingFile): void {
    const lists = this.byNode.get(node) ?? { once: new Map(), again: new Map() };
    this.byNode.set(node, lists);
    const list = this.unlist(node, missing.file) ? lists.again : lists.once;
    list.set(missing.file, missing);
    if (list.size > MOST_PER_LIST) list.delete(list.keys().next().value as string);
  }

  /** Whether it was listed. */
  private unlist(node: Node, file: string): boolean {
    const lists = this.byNode.get(node);
    return lists !== undefined && (lists.once.delete(file) || lists.again.delete(file));
  }
}
