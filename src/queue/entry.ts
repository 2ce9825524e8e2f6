import type { RawHeaders } from "../http/headers.ts";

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
  body: Uint8Array | undefined;
  /** The instance at which a client waits for a node's answer. */
  replyTo?: string | undefined;
}

export interface Entry extends NewEntry {
  /** Its place in the log. */
  seq: number;
}

/** An entry without its body, for listing. */
export type EntrySummary = Omit<Entry, "body"> & { bytes: number };

export interface DeadLetter extends EntrySummary {
  reason: string;
  diedAt: number;
  /** The one consumer that skipped it; undefined when no consumer gets it. */
  consumer: string | undefined;
}

/** Spawn's three kinds of request. */
export type Kind = "get" | "set" | "delete";
export type ByKind = Record<Kind, number>;

export function kindOf(method: string): Kind {
  if (method === "DELETE") return "delete";
  return method === "POST" || method === "PUT" || method === "PATCH" ? "set" : "get";
}

/** A version 7 UUID: servers accept it as an Idempotency-Key, and its leading time keeps an index compact. */
export function newEntryId(): string {
  const time = Date.now().toString(16).padStart(12, "0");
  return `${time.slice(0, 8)}-${time.slice(8)}-7${crypto.randomUUID().slice(15)}`;
}
