import type { Duplex } from "node:stream";
import { finishWithin } from "../base/time.ts";
import type { BodyChannel, BodySource } from "./body.ts";
import type { RawHeaders } from "./headers.ts";
import type { Origin } from "./url.ts";

export type IpVersion = 4 | 6;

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
  /** A shorter limit for making the connection, in ms. */
  connectTimeout?: number | undefined;
  /** A 2xx counts only if the whole body goes out: a node that hangs up or stops reading before then has failed. */
  needsWholeUpload?: boolean | undefined;
  /** A new connection with a full TLS handshake, which shows the node's certificate as it is now. */
  freshConnection?: boolean;
  /** A new connection, which may resume a TLS session. */
  noReuse?: boolean;
  /** How long its connection may idle afterwards, and may have idled before, in ms. 1.5 s unless given. */
  keepAlive?: number | undefined;
  /** Connects on this IP version only. */
  family?: IpVersion | undefined;
  /** Reads SHOUTcast's status line, `ICY 200 OK`, as HTTP/1.0. */
  acceptIcy?: boolean | undefined;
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
  /** Whether it came on a kept connection, and so cost no handshake. */
  reused?: boolean;
  /** Set by `sendRepeatable` when time was lost on a dead connection first. */
  retried?: boolean;
  /** Set when a 2xx began to stream before the request's body had gone out. Resolves to why it never did, if so. */
  uploaded?: Promise<UpstreamFailure | undefined>;
  /** After a 101, the connection itself. */
  socket?: Duplex;
}

/**
 * `refused`: nothing listens there. `stale`: a kept-alive connection closed without a byte of answer.
 * `aborted`: we, or our client, gave up. `local`: this machine ran out of something, or has no route for the `family`
 * asked for. `no-address`: the host has no address in that family. The last four say nothing about the node's health.
 */
export type FailureKind = "refused" | "timeout" | "broken" | "stale" | "aborted" | "local" | "no-address";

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
  /** Whether the request goes out on a kept connection. */
  readonly reused?: boolean | undefined;
  abort(): void;
}

/** Sends each request exactly once, as given: no redirects, no decoding, no added headers, no silent resend. */
export interface Upstream {
  send(request: UpstreamRequest): Exchange;
  close(): void;
}

export interface RepeatableRequest extends UpstreamRequest {
  /**
   * When a kept connection has been silent for this many ms, the request also goes out on a new one, with a `timeout`
   * of its own, and the first answer wins. A NAT drops an idle connection without telling either end.
   */
  staleAfter?: number | undefined;
}

async function resultWithin(ms: number, exchange: Exchange): Promise<UpstreamResult | undefined> {
  let early: UpstreamResult | undefined;
  const settled = exchange.result.then((result) => {
    early = result;
  });
  await finishWithin(ms, settled);
  return early;
}

/** For a request that is safe to repeat: a dead kept connection is not the node's answer, so ask again on a new one. */
export async function sendRepeatable(upstream: Upstream, request: RepeatableRequest): Promise<UpstreamResult> {
  const first = upstream.send(request);
  const patience = first.reused ? request.staleAfter : undefined;
  const early = await (patience === undefined ? first.result : resultWithin(patience, first));
  const mayBeDead =
    early instanceof UpstreamFailure &&
    (early.kind === "stale" || (early.kind === "timeout" && patience !== undefined));
  if (early && !mayBeDead) return early;

  const second = upstream.send({ ...request, noReuse: true });
  const answered = async (exchange: Exchange): Promise<Exchange> => {
    if ((await exchange.result) instanceof UpstreamFailure) throw new Error("no answer");
    return exchange;
  };
  const winner = await Promise.any([answered(first), answered(second)]).catch(() => second);
  (winner === first ? second : first).abort();
  const result = await winner.result;
  return winner === first || result instanceof UpstreamFailure ? result : { ...result, retried: true };
}
