import { Buffer } from "node:buffer";
import type { Node } from "../pool/node.ts";
import { fileOf } from "./target.ts";
import type { Verdict } from "./verdict.ts";

export interface MissingFile {
  file: string;
  reason: string;
  /** When the node last said so, in Unix ms. */
  at: number;
}

const MOST_PER_LIST = 50;

/** Files found missing again are listed apart, so that a crawler's guesses cannot push them out. */
type Lists = Record<"once" | "again", Map<string, MissingFile>>;

/** The files that each node was lately found to lack. */
export class MissingFiles {
  private readonly byNode = new WeakMap<Node, Lists>();

  note(node: Node, target: string, { finding, reason }: Verdict): void {
    if (finding === "lacks" && !this.byNode.has(node)) this.byNode.set(node, { once: new Map(), again: new Map() });
    const lists = this.byNode.get(node);
    if (!lists || (finding !== "has" && finding !== "lacks")) return;
    // A copy, since a slice would keep the whole URL alive.
    const file = Buffer.from(fileOf(target)).toString();
    const wasListed = lists.once.delete(file) || lists.again.delete(file);
    if (finding === "has") return;
    const list = wasListed ? lists.again : lists.once;
    list.set(file, { file, reason, at: Date.now() });
    if (list.size > MOST_PER_LIST) list.delete(list.keys().next().value as string);
  }

  /** Newest first. */
  of(node: Node): MissingFile[] {
    const lists = Object.values(this.byNode.get(node) ?? {}) as Lists["once"][];
    return lists.flatMap((list) => [...list.values()].reverse()).sort((a, b) => b.at - a.at);
  }
}
