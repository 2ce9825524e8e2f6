import { UpstreamFailure, type UpstreamResult } from "../../http/upstream.ts";
import { DEAD_IN_A_ROW_WHEN_SICK } from "../../queue/position.ts";

/** What a node's answer means for an entry from the queue. */
export type Outcome =
  | "accepted"
  /** A 4xx, which another try would only repeat. */
  | "refused"
  /** A 5xx that the request itself may cause, every time. */
  | "error"
  /** A reset, a time-out, 502 or 504: the request's doing if the node otherwise answers, and else an outage. */
  | "broken"
  /** Nothing that the request can be blamed for. */
  | "outage";

/** How often an entry that nobody waits for gets an `error` before it becomes a dead letter. */
export const MOST_5XX_TRIES = 3;
/** After this many dead letters in a row, the nodes that are away must have their say too. */
const DEAD_IN_A_ROW_WITHOUT_ABSENT = 2;
const SICK_RETRY_MS = 10 * 60_000;
const USUAL_DELIVERY_TIMEOUT_MS = 60_000;

export function outcomeOf(method: string, result: UpstreamResult): Outcome {
  if (result instanceof UpstreamFailure) {
    return result.maybeSent && ["timeout", "broken", "stale"].includes(result.kind) ? "broken" : "outage";
  }
  const { status } = result;
  if (status === 502 || status === 504) return "broken";
  if (status === 408 || status === 429 || status === 503) return "outage";
  if (status >= 500) return "error";
  return status < 400 || (method === "DELETE" && (status === 404 || status === 410)) ? "accepted" : "refused";
}

/** Whether the node may have applied a request although this result does not say so. */
export function mayHaveApplied(result: UpstreamResult): boolean {
  return result instanceof UpstreamFailure ? result.maybeSent : result.status >= 500 && result.status !== 503;
}

/** In ms, with 0 for no limit, which is longer than any. */
export function deliveryTimeout(chosen: number | undefined, timeout: number): number {
  return chosen ?? (timeout === 0 ? 0 : Math.max(USUAL_DELIVERY_TIMEOUT_MS, timeout));
}

export interface Failing {
  /** Dead letters that no client heard of, since a write was last accepted. */
  deadInARow: number;
  /** Since a node first failed on this entry. */
  forMs: number;
  /** The nodes that have not failed on it, and would never get it. */
  unheard: readonly string[];
}

/** Why an entry that has used up its tries is still retried: one failure after another looks like a sick node. */
export function reprieve({ deadInARow, forMs, unheard }: Failing): string | undefined {
  if (deadInARow >= DEAD_IN_A_ROW_WITHOUT_ABSENT && unheard.length > 0) {
    return `to one write after another; waiting for ${unheard.join(", ")}`;
  }
  if (deadInARow < DEAD_IN_A_ROW_WHEN_SICK || forMs >= SICK_RETRY_MS) return undefined;
  return `to one write after another; retrying for ${Math.ceil((SICK_RETRY_MS - forMs) / 60_000)} min more`;
}
