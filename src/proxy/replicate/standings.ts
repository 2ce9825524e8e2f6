import { TRIES_BEFORE_BURIAL } from "../retry-rules.ts";

/** How a node is getting on with its head. */
export interface Standing {
  consumer: string;
  seq: number;
  /**
   * `sending`: an attempt is out, or the entry was delivered. `unreachable`: it could not be sent.
   * `failing`: it is being retried. `refusing`: the node broke on it often enough, and waits for the others' word.
   */
  state: "sending" | "unreachable" | "failing" | "refusing";
  failures: number;
}

/** Whether a node that is up has had its say on the entry `seq`, so that burying it need not wait for this node. */
export function hasHadItsSay(standing: Standing | undefined, seq: number): boolean {
  if (!standing || standing.state === "sending" || standing.seq > seq) return false;
  if (standing.state === "refusing") return standing.seq === seq;
  // A node that is stuck on an earlier entry may never get to this one.
  return standing.state === "unreachable" || standing.failures >= TRIES_BEFORE_BURIAL;
}
