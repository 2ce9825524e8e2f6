/** The state of a node's attempts at the entry `seq`. */
export interface ReplicaState {
  consumer: string;
  seq: number;
  /**
   * `sending`: an attempt is out, or the entry was delivered. `unreachable`: it could not be sent.
   * `failing`: it is being retried. `refusing`: it got a 4xx, or has used up its tries, and now waits for the other nodes' answers.
   */
  state: "sending" | "unreachable" | "failing" | "refusing";
  /** An attempt at this entry went unanswered, so the node may have applied it. */
  mayHaveIt: boolean;
}

/** A node that has yet to get past an entry which some other node refuses. */
export interface OtherReplica {
  consumer: string;
  /** Up or not yet pinged, and not drained. */
  isAvailable: boolean;
  replica: ReplicaState | undefined;
  /** The last entry that it is done with. */
  seq: number;
}

export interface Tally {
  /** Who could still accept the entry at any moment. */
  awaited: string[];
  /** Who has not answered it, and would never get it if it became a dead letter. */
  unheard: string[];
  mayHaveIt: string[];
}

/** How long a refused entry holds up the refusing nodes for the sake of one that is slow or failing. */
export const OTHER_REPLICAS_WAIT_MS = 2000;

/** Where the other nodes stand on the entry `seq`, `waited` ms after this one refused it. */
export function tally(others: readonly OtherReplica[], seq: number, waited: number): Tally {
  const result: Tally = { awaited: [], unheard: [], mayHaveIt: [] };
  for (const { consumer, isAvailable, replica } of others) {
    const onIt = replica?.seq === seq ? replica : undefined;
    if (onIt?.mayHaveIt) result.mayHaveIt.push(consumer);
    if (onIt?.state === "refusing") continue;
    const isWorthWaiting = isAvailable && replica?.state !== "unreachable" && waited < OTHER_REPLICAS_WAIT_MS;
    // An attempt that is out may yet be accepted, even if its node has since been taken out.
    result[onIt?.state === "sending" || isWorthWaiting ? "awaited" : "unheard"].push(consumer);
  }
  return result;
}

/**
 * Whether a node that refused the entry `seq` should wait a moment for this other one, which is keeping pace and may
 * yet accept it. Of several that all refuse, the first by name goes ahead and makes the dead letter.
 */
export function isAboutToAnswer(other: OtherReplica, seq: number, refuser: string): boolean {
  const { consumer, isAvailable, replica } = other;
  if (!isAvailable || other.seq < seq - 2) return false;
  if (replica?.state === "refusing" && replica.seq === seq) return consumer < refuser;
  return (
    replica === undefined || replica.seq <= other.seq || replica.state === "sending" || replica.state === "refusing"
  );
}
