/** How a node is getting on with its head. */
export interface Standing {
  consumer: string;
  seq: number;
  /**
   * `sending`: an attempt is out, or the entry was delivered. `unreachable`: it could not be sent.
   * `failing`: it is being retried. `refusing`: the node broke on it often enough, and waits for the others' word.
   */
  state: "sending" | "unreachable" | "failing" | "refusing";
  /** An attempt at this entry went unanswered, so the node may have applied it. */
  mayHaveIt: boolean;
}

/** A node that has yet to get past an entry which some other node refuses. */
export interface Other {
  consumer: string;
  /** Up or not yet pinged, and not drained. */
  isAvailable: boolean;
  standing: Standing | undefined;
}

export interface Poll {
  /** Who could still accept the entry at any moment. */
  awaited: string[];
  /** Who has not refused it, and would skip it unheard. */
  unheard: string[];
  mayHaveIt: string[];
}

/** How long a refused entry holds up the refusing nodes for the sake of one that is slow or failing. */
export const PATIENCE = 2000;

/** Where the other nodes stand on the entry `seq`, `waited` ms after this one refused it. */
export function poll(others: readonly Other[], seq: number, waited: number): Poll {
  const result: Poll = { awaited: [], unheard: [], mayHaveIt: [] };
  for (const { consumer, isAvailable, standing } of others) {
    const onIt = standing?.seq === seq ? standing : undefined;
    if (onIt?.mayHaveIt) result.mayHaveIt.push(consumer);
    if (onIt?.state === "refusing") continue;
    const isWorthWaiting = isAvailable && standing?.state !== "unreachable" && waited < PATIENCE;
    // An attempt that is out may yet be accepted, even if its node has since been taken out.
    result[onIt?.state === "sending" || isWorthWaiting ? "awaited" : "unheard"].push(consumer);
  }
  return result;
}
