import { shown } from "../../config/setting.ts";
import type { Node } from "../../pool/node.ts";
import type { Pool } from "../../pool/pool.ts";
import type { Problem } from "../problem.ts";

export interface Alertable extends Omit<Problem, "parts"> {
  /** Of the node that it is about. */
  contact?: string | undefined;
}

/** Finds the node or the service that a problem's key names. */
export class Subjects {
  private readonly nodes = new Map<string, Node>();

  constructor(private readonly pools: readonly Pool[]) {
    for (const node of pools.flatMap(({ nodes }) => nodes)) {
      this.nodes.set(`${node.service}:${shown(node.server, "url")}`, node).set(node.server, node);
    }
  }

  /** Whether the operator has drained or switched off all that a problem is about, and so knows of it. */
  isDrained(key: string): boolean {
    const nodes = this.nodesOf(key);
    return nodes.length > 0 && nodes.every(({ config }) => config.maintenance || !config.active);
  }

  /** A summary gives way to its parts, so that a fourth node going down does not seem to end three outages. */
  alertable(problems: readonly Problem[]): Alertable[] {
    return problems
      .flatMap((problem) => problem.parts ?? [problem])
      .filter(({ key }) => !this.isDrained(key))
      .map(({ key, level, title, detail, since }) => {
        const node = this.nodeOf(key);
        // A replica's problems name it by its whole URL, whose query may hold a token.
        const hide = (text: string): string => (node ? text.split(node.server).join(shown(node.server, "url")) : text);
        return { key: hide(key), level, title, detail: hide(detail), since, contact: node?.config.contact };
      });
  }

  private nodeOf(key: string): Node | undefined {
    return this.nodes.get(key.slice(key.indexOf(":") + 1));
  }

  private nodesOf(key: string): readonly Node[] {
    const node = this.nodeOf(key);
    if (node) return [node];
    // Proxy mode's one backlog is for all the nodes.
    if (key.startsWith("backlog:") && !key.includes("/")) return this.pools.flatMap(({ nodes }) => nodes);
    return this.pools.find(({ name }) => key === `no-node:${name}`)?.nodes ?? [];
  }
}
