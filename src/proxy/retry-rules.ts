import { headerValue, type RawHeaders } from "../http/headers.ts";
import { UpstreamFailure, type UpstreamResult } from "../http/upstream.ts";

const IDEMPOTENT = new Set([
  "GET",
  "HEAD",
  "OPTIONS",
  "TRACE",
  "PUT",
  "DELETE",
  "PROPFIND",
  "REPORT",
  "SEARCH",
  "QUERY",
]);

/** Whether a request may go out again although it may already have arrived. */
export function isRepeatable(method: string, headers: RawHeaders, retry: "safe" | "all"): boolean {
  return retry === "all" || IDEMPOTENT.has(method) || Boolean(headerValue(headers, "idempotency-key"));
}

function isUnavailable(status: number): boolean {
  return status === 502 || status === 503 || status === 504;
}

/** Whether a live request moves on, to another node or to the queue, after this result. */
export function mayMoveOn(result: UpstreamResult, repeatable: boolean): boolean {
  if (result instanceof UpstreamFailure) return result.kind !== "aborted" && (repeatable || !result.maybeSent);
  return repeatable && isUnavailable(result.status);
}

/** `later`: the entry stays at the head. `refused`: a 5xx that this request may itself cause, every time. */
export function deliveryOutcome(result: UpstreamResult): "delivered" | "later" | "refused" {
  if (result instanceof UpstreamFailure) return "later";
  const { status } = result;
  if (status === 408 || status === 429 || isUnavailable(status)) return "later";
  return status < 500 ? "delivered" : "refused";
}

/** How often an entry that nobody waits for is refused before it becomes a dead letter. */
export const MOST_5XX_TRIES = 3;

export function describeResult(result: UpstreamResult): string {
  return result instanceof UpstreamFailure ? result.reason : `status ${result.status}`;
}
