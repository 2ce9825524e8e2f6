import type { Node } from "../../pool/node.ts";
import type { Entry, NodeAnswer } from "../../queue/entry.ts";
import { type Deps, poolOf } from "../deps.ts";
import type { Divergences } from "./divergences.ts";
import type { Peers } from "./peers.ts";
import type { OtherReplica } from "./replica-state.ts";

/** What a delivery to one node needs to know of the other nodes and of the client. */
export interface Replication {
  peers: Peers;
  divergences: Divergences;
  /** Whether a client may still be waiting for an answer to the entry. Only `peers.refuse` tells for certain. */
  mayBeAwaited(entry: Entry): boolean;
  /** The nodes other than `consumer` that have yet to get past the entry `seq`. */
  othersBefore(seq: number, consumer: string): Promise<OtherReplica[]>;
  /** Whether some node has refused the entry, and waits for the others. */
  isRefusing(seq: number): boolean;
  /** Whether the node is neither failing nor far behind the entry. */
  isKeepingUp(consumer: string, seq: number): boolean;
  hasDiverged(consumer: string): boolean;
  /** The nodes that could answer the entry now, and are missing from `answers`. */
  yetToAnswer(seq: number, answers: readonly NodeAnswer[]): string[];
}

/** A replica's consumer is named by its node's URL. */
export function nodeAt(deps: Deps, consumer: string): Node | undefined {
  return poolOf(deps).nodes.find(({ server }) => server === consumer);
}
