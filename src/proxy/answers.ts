import { Buffer } from "node:buffer";
import type { Config } from "../config/config.ts";
import { BodyChannel } from "../http/body.ts";
import type { Reply } from "../http/inbound.ts";
import { OUT_OF_DESCRIPTORS, type UpstreamFailure } from "../http/upstream.ts";

// What Waypost says itself in the proxying modes. None of it names a node, since clients may be strangers.

const RETRY_AFTER_SECONDS = "5";

function json(status: number, value: object, ...more: string[]): Reply {
  const body = Buffer.from(JSON.stringify(value));
  const headers = ["Content-Type", "application/json", "Cache-Control", "no-store"];
  if (status !== 204) headers.push("Content-Length", String(body.length));
  headers.push(...more);
  return { status, headers, body: BodyChannel.of([body]) };
}

function error(status: number, message: string, ...headers: string[]): Reply {
  return json(status, { status: "error", message }, ...headers);
}

export function queued({ queuedStatus, answers }: Config, id: string): Reply {
  return json(queuedStatus, { status: "queued", id, sq_msg: answers === "serviceq" ? "Request Buffered" : undefined });
}

export function tooManyRequests({ answers }: Config): Reply {
  const message = "too many requests are in flight";
  const serviceq = answers === "serviceq" && { sq_msg: "Request Discarded" };
  return json(429, { status: "error", message, ...serviceq }, "Retry-After", "1");
}

export function unavailable(message: string): Reply {
  return error(503, message, "Retry-After", RETRY_AFTER_SECONDS);
}

export function tooLarge(bytes: number, setting: string): Reply {
  return error(
    413,
    `the request would have to be queued, and its body is larger than ${bytes} bytes; ${setting} sets that limit`,
  );
}

export function overtaken(): Reply {
  return error(
    409,
    "this request failed, and was not sent again or queued because a later one for its path got ahead of it",
  );
}

export function badPath(): Reply {
  return error(400, "a path or Destination may not hold '..'");
}

export function badHost(): Reply {
  return error(400, "a request must have one Host header, with one host in it");
}

export function unknownRequestCoding(): Reply {
  return error(501, "the only Transfer-Encoding that is supported is chunked; use Content-Encoding to compress");
}

export function unknownResponseCoding(): Reply {
  return error(502, "the node answered with a Transfer-Encoding other than chunked");
}

export function internalError(): Reply {
  return error(500, "the request could not be handled");
}

export function noAnswer({ answers }: Config, failure: UpstreamFailure | undefined): Reply {
  if (!failure || answers === "serviceq") return unavailable("no node is available");
  if (failure.reason === OUT_OF_DESCRIPTORS) return unavailable(`the proxy is ${OUT_OF_DESCRIPTORS}`);
  if (failure.kind === "local" && !failure.maybeSent) return unavailable("the proxy could not send the request");
  const caveat = failure.maybeSent ? "; the request may have arrived" : "";
  if (failure.kind === "timeout")
    return error(504, `no node answered in time (${failure.reason}, the limit of --timeout)${caveat}`);
  return error(502, `no node answered${caveat}`);
}
