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

export function describeResult(result: UpstreamResult): string {
  return result instanceof UpstreamFailure ? result.reason : `status ${result.status}`;
}
