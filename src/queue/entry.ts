import type { RawHeaders } from "../http/headers.ts";
import type { BodyFile } from "./bodies/body-file.ts";

/** A request in the form in which it is stored and delivered. */
export interface NewEntry {
  id: string;
  /** When it was accepted, in Unix ms. */
  at: number;
  method: string;
  target: string;
  /** The client's Host header. */
  host: string | undefined;
  /** As they go to a node, with an Idempotency-Key. */
  headers: RawHeaders;
  body: Uint8Array | BodyFile | undefined;
  /** The instance at which a client waits for a node's answer. */
  replyTo?: string | undefined;
  /** It was a dead letter before, so some nodes may have it already. */
  isReplay?: boolean | undefined;
}

export interface Entry extends NewEntry {
  /** Its place in the log. */
  seq: number;
  /** A process that has since died, or another instance, may have sent it to this consumer. */
  mayHaveArrived?: boolean | undefined;
}

/** An entry without its body, for listing. */
export type EntrySummary = Omit<Entry, "body"> & { bytes: number };

/** Why an entry becomes a dead letter. */
export interface Cause {
  reason: string;
  /** The answer that decided it, if there was one. */
  status?: number | undefined;
  /** The one consumer that skipped it. */
  consumer?: string | undefined;
  /** A node refused it with a 4xx, or its client was told of the failure. Only such a letter is ever dropped. */
  isExpendable?: boolean | undefined;
}

export interface DeadLetter extends EntrySummary, Cause {
  diedAt: number;
}

/** How one replica answered a write, for good. */
export interface NodeAnswer {
  /** Empty in an answer that the first release stored. */
  consumer: string;
  status: number;
  isAccepted: boolean;
  /** The node may have had this write before, which would explain a refusal. */
  isRepeat: boolean;
  /** The write was refused, and its client was told so. */
  wasHeard: boolean;
}

/** Spawn's three kinds of request. */
export type Kind = "get" | "set" | "delete";
export type ByKind = Record<Kind, number>;

const SAFE_METHODS = new Set(["GET", "HEAD", "OPTIONS", "TRACE", "PROPFIND", "REPORT", "SEARCH", "QUERY"]);

/** A method that is not known to be safe is taken to change state. */
export function kindOf(method: string): Kind {
  if (method === "DELETE") return "delete";
  return SAFE_METHODS.has(method) ? "get" : "set";
}

const ORDERED_METHODS = new Set(["PUT", "PATCH", "DELETE", "MOVE", "COPY", "MKCOL", "PROPPATCH"]);

/** Whether a request must keep its order among the others for its path. */
export function overwrites(method: string): boolean {
  return ORDERED_METHODS.has(method);
}

/** What an entry's body takes of memory. A body in a file takes none. */
export function bytesInMemory({ body }: NewEntry): number {
  return body instanceof Uint8Array ? body.length : 0;
}

let idTime = 0;
let idStart = "";

/** A version 7 UUID: servers accept it as an Idempotency-Key, and its leading time keeps an index compact. */
export function newEntryId(): string {
  const now = Date.now();
  if (now !== idTime) {
    const time = now.toString(16).padStart(12, "0");
    idTime = now;
    idStart = `${time.slice(0, 8)}-${time.slice(8)}-7`;
  }
  return idStart + crypto.randomUUID().slice(idStart.length);
}
