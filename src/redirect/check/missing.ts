import { RecentMap } from "../../base/recent-map.ts";
import type { Node } from "../../pool/node.ts";
import type { Pool } from "../../pool/pool.ts";
import { copyOf } from "../../stats/copy-of.ts";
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
/** One that had files is suspect once it lacks this many that exist, and has none in between. */
const FEWEST_FOR_EMPTIED = 20;
const SIGHTINGS_BYTES = 4 * 1024 * 1024;
const BYTES_PER_FILE = 500;
const BYTES_PER_NODE = 100;

/** Files that were missed twice have a list of their own, so that a crawler's one-off requests cannot push them out. */
type Lists = Record<"once" | "again", Map<string, MissingFile>>;

/** What the nodes of a service have said of one file. */
interface Sightings {
  bytes: number;
  /** A list, since a set for each file would take several times the memory. */
  holders: Node[];
  /** Nodes that lack it. They are listed only once another node has it, which leaves out guesses and typing errors. */
  waiting: Map<Node, MissingFile> | undefined;
}

function addUpTo(most: number, byNode: WeakMap<Node, Set<string>>, node: Node, file: string): void {
  const files = byNode.get(node) ?? new Set();
  if (files.size < most) byNode.set(node, files.add(copyOf(file)));
}

/** The files that each node was lately found to lack, though they exist. */
export class MissingFiles {
  private readonly byNode = new WeakMap<Node, Lists>();
  private readonly firstMisses = new WeakMap<Node, Set<string>>();
  /** Files that exist, and that a node has lacked since it last had any. */
  private readonly missesInARow = new WeakMap<Node, Set<string>>();
  private readonly sightings = new RecentMap<string, Sightings>(SIGHTINGS_BYTES, (_, { bytes }) => bytes);

  note(node: Node, { pool, fileId }: FileRef, verdict: Verdict): void {
    if (verdict.finding === "skipped" || verdict.finding === "limited") return;
    const file = fileOf(fileId);
    if (node.checks.found === 0) addUpTo(FEWEST_FOR_NO_FILES, this.firstMisses, node, file);
    if (!isAnswer(verdict)) return;
    const sightings = this.sightingsOf(pool, file);
    const { holders } = sightings;
    const wasHolder = holders.includes(node);
    sightings.waiting?.delete(node);
    if (verdict.finding !== "lacks" || verdict.differs) this.missesInARow.delete(node);
    else if (wasHolder) addUpTo(FEWEST_FOR_EMPTIED, this.missesInARow, node, file);
    if (verdict.finding === "has") this.unlist(node, file);
    else if (verdict.differs || !node.config.partial) {
      sightings.waiting ??= new Map();
      sightings.waiting.set(node, { file: copyOf(file), reason: verdict.reason, at: Date.now() });
    }

    const isHolder = verdict.finding === "has" || verdict.differs === true;
    if (isHolder && !wasHolder) holders.push(node);
    if (wasHolder && !isHolder) {
      holders.splice(holders.indexOf(node), 1);
      if (holders.length === 0) for (const each of pool.nodes) this.unlist(each, file);
    }

    if (holders.length === 0 || !sightings.waiting) return;
    for (const [lacking, missing] of sightings.waiting) {
      this.list(lacking, missing);
      addUpTo(FEWEST_FOR_EMPTIED, this.missesInARow, lacking, file);
    }
    sightings.waiting = undefined;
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

  emptiedNodes({ nodes }: Pool): Node[] {
    const isEmptied = (node: Node): boolean => this.missesInARow.get(node)?.size === FEWEST_FOR_EMPTIED;
    return nodes.filter((node) => node.serving && !node.config.partial && node.checks.found > 0 && isEmptied(node));
  }

  private sightingsOf({ name, nodes }: Pool, file: string): Sightings {
    const key = `${name}/${file}`;
    let sightings = this.sightings.get(key);
    if (!sightings) {
      const bytes = BYTES_PER_FILE + key.length + (BYTES_PER_NODE + file.length) * nodes.length;
      sightings = { bytes, holders: [], waiting: undefined };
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
