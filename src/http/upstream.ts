import type { Duplex } from "node:stream";
import type { BodyChannel, BodySource } from "./body.ts";
import type { RawHeaders } from "./headers.ts";
import type { Origin } from "./url.ts";

export interface UpstreamRequest {
  origin: Origin;
  method: string;
  /** Path and query, sent byte for byte. */
  target: string;
  /** Everything but Host and the body's framing, which the client writes. */
  headers: RawHeaders;
  /** Defaults to the origin's. */
  host?: string | undefined;
  body?: Uint8Array | { source: BodySource; length: number | undefined } | undefined;
  /** How long the node may keep us waiting before its response headers, in ms; 0 for no limit. */
  timeout: number;
  freshConnection?: boolean;
  /** Says why an address must not be contacted, or nothing when it may be. */
  forbid?: ((address: string) => string | undefined) | undefined;
}

export interface UpstreamResponse {
  status: number;
  statusText: string;
  headers: RawHeaders;
  /** Must be piped, discarded or cancelled. */
  body: BodyChannel;
  /** The address that answered; empty when unknown. */
  address: string;
  /** After a 101, the connection itself. */
  socket?: Duplex;
}

/**
 * `refused`: nothing listens there. `stale`: a kept-alive connection closed without a byte of answer.
 * `aborted`: we, or our client, gave up. `local`: this machine ran out of something. The last three say nothing about
 * the node.
 */
export type FailureKind = "refused" | "timeout" | "broken" | "stale" | "aborted" | "local";

export const OUT_OF_DESCRIPTORS = "out of file descriptors";

export class UpstreamFailure {
  constructor(
    readonly kind: FailureKind,
    readonly reason: string,
    /** False only when it is certain that no byte of the request left. */
    readonly maybeSent: boolean,
  ) {}

  get blamesNode(): boolean {
    return this.kind === "refused" || this.kind === "timeout" || this.kind === "broken";
  }
}

export type UpstreamResult = UpstreamResponse | UpstreamFailure;

export interface Exchange {
  /** Never rejects. */
  readonly result: Promise<UpstreamResult>;
  abort(): void;
}

/** Sends each request exactly once, as given: no redirects, no decoding, no added headers, no silent resend. */
export interface Upstream {
  send(request: UpstreamRequest): Exchange;
  close(): void;
}

/** For a request that is safe to repeat: a stale connection is not the node's answer, so ask again on a new one. */
export async function sendRepeatable(upstream: Upstream, request: UpstreamRequest): Promise<UpstreamResult> {
  const result = await upstream.send(request).result;
  if (!(result instanceof UpstreamFailure) || result.kind !== "stale") return result;
  return upstream.send({ ...request, freshConnection: true }).result;
}
