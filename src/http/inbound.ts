import type { Duplex } from "node:stream";
import type { BodyChannel, BodySource } from "./body.ts";
import type { RawHeaders } from "./headers.ts";

export interface Reply {
  status: number;
  statusText?: string;
  headers: RawHeaders;
  body: BodyChannel;
  /** With a 101, the node's connection, to be joined to the client's. */
  socket?: Duplex | undefined;
}

/** A request exactly as it arrived, which a web `Request` cannot give: that rewrites the path and merges headers. */
export interface Inbound {
  readonly method: string;
  readonly target: string;
  readonly headers: RawHeaders;
  /** The canonical address of the other end; empty when unknown. */
  readonly peer: string;
  readonly secure: boolean;
  readonly body: { source: BodySource; length: number | undefined } | undefined;
  readonly wantsWebSocket: boolean;
  /** The response has ended, or the client has left. */
  readonly closed: boolean;
  onClose(listener: () => void): void;
  /** Takes over the reply's body. A body that breaks breaks the client's connection. */
  respond(reply: Reply): void;
}

export type InboundHandler = (inbound: Inbound) => void;
