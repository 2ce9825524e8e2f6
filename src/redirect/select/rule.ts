import type { Node } from "../../pool/node.ts";
import type { Pool } from "../../pool/pool.ts";
import type { ClientTraits } from "../client.ts";

interface Common {
  /**
   * What the rule's answers depend on in a request, as a Map key. Requests with the same keys share one selection, so the
   * rest of the rule runs once for all of them. Undefined for a rule that looks at nodes alone.
   */
  keyOf: ((client: ClientTraits, target: string) => unknown) | undefined;
  /** It tells one client from another, so a shared cache must not keep the redirect. */
  isPersonal?: boolean;
}

/** Takes nodes out of the selection. */
export interface Filter extends Common {
  /** Undefined lets the node through. */
  whyNot(node: Node, client: ClientTraits, target: string): string | undefined;
  /** When it would leave no node, those that it lets through after all. */
  ratherThanNone?(rejected: readonly Node[]): readonly Node[];
}

/** Orders the nodes that earlier rankers found equal. */
export interface Ranker extends Common {
  /** Lower is better. `equals` are the nodes that it is ranked among. */
  rank(node: Node, client: ClientTraits, target: string, equals: readonly Node[]): number;
  /** Why `node` comes after `best`. It follows "has the file, but". */
  whyBehind(node: Node, best: Node, client: ClientTraits): string;
  whyChosen?(node: Node, client: ClientTraits): string | undefined;
  /** The client may be unable to use a node that ranks above 0, so the file check turns to one only reluctantly. */
  marksLastResorts?: boolean;
}

/** Runs when the pool changes, with no I/O. It gives undefined if it has no bearing on this pool, and then costs nothing. */
export type Rule = (pool: Pool) => Filter | Ranker | undefined;
