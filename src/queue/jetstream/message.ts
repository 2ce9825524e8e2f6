import { Buffer } from "node:buffer";
import { resourceOf } from "../../http/url.ts";
import { decodeHead, encodeHead, hashPath } from "../codec.ts";
import { type Cause, type Entry, type EntrySummary, kindOf, type NewEntry } from "../entry.ts";

// Part of the stored format: a line of JSON about the entry, a line of JSON with the request's head, then the body.

export type DeadLetterFields = Cause & { diedAt: number };

interface Label extends Pick<NewEntry, "id" | "at" | "replyTo"> {
  death?: DeadLetterFields | undefined;
}

export interface Stored {
  seq: number;
  data: Uint8Array;
}

const NEWLINE = 10;

/** Part of the stored format: the end of an entry's subject. */
export function keyOf({ method, target }: Pick<NewEntry, "method" | "target">): string {
  return `${kindOf(method)}.${hashPath(resourceOf(target))}`;
}

export function encodeEntry(entry: NewEntry, death?: DeadLetterFields): Uint8Array {
  const label: Label = { id: entry.id, at: entry.at, replyTo: entry.replyTo, death };
  const { body = Buffer.alloc(0) } = entry;
  if (!(body instanceof Uint8Array)) throw new Error("NATS cannot store a body file");
  return Buffer.concat([Buffer.from(`${JSON.stringify(label)}\n${encodeHead(entry)}\n`), body]);
}

export function decodeEntry({ seq, data }: Stored): Entry & Label {
  const bytes = Buffer.from(data.buffer, data.byteOffset, data.length);
  const labelEnd = bytes.indexOf(NEWLINE);
  const headEnd = bytes.indexOf(NEWLINE, labelEnd + 1);
  const label = JSON.parse(bytes.toString("utf8", 0, labelEnd)) as Label;
  const { hasBody, host, ...head } = decodeHead(bytes.toString("utf8", labelEnd + 1, headEnd));
  return { ...label, ...head, host, seq, body: hasBody ? bytes.subarray(headEnd + 1) : undefined };
}

export function summarise(stored: Stored): EntrySummary {
  const { seq, id, at, method, target, host, headers } = decodeEntry(stored);
  return { seq, id, at, method, target, host, headers, bytes: stored.data.length };
}
