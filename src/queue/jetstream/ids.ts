import { headers } from "@nats-io/transport-node";
import type { Entry } from "../entry.ts";
import type { Streams } from "./streams.ts";

// The index behind `GET /entries/:id`. No delivery depends on it, so most of it is written without waiting.

const STATUS = "Waypost-Status";

type Identity = Pick<Entry, "id" | "seq">;

/** An id goes into a subject, where a dot or a wildcard would mean something else. */
export function isEntryId(id: string): boolean {
  return /^[\w-]{1,64}$/.test(id);
}

export function noteAppended({ ids }: Streams, { id, seq }: Identity): void {
  ids.nats.live?.publish(ids.subject(id), String(seq));
}

export function noteDelivered({ ids }: Streams, { id, seq }: Identity, status: number): void {
  const fields = headers();
  fields.set(STATUS, String(status));
  ids.nats.live?.publish(ids.subject(id), String(seq), { headers: fields });
}

/** Keeps an entry that died or was withdrawn from passing for delivered. */
export async function noteUndelivered({ ids }: Streams, { id, seq }: Identity): Promise<void> {
  await ids.put(`${id}.died`, String(seq));
}

export async function wasUndelivered({ ids }: Streams, { id, seq }: Identity): Promise<boolean> {
  return (await ids.last(`${id}.died`))?.string() === String(seq);
}

export async function lookUp({ ids }: Streams, id: string): Promise<{ seq: number; status?: number } | undefined> {
  const stored = isEntryId(id) && (await ids.last(id));
  if (!stored) return undefined;
  const status = Number(stored.header.get(STATUS));
  return { seq: Number(stored.string()), ...(status > 0 && { status }) };
}
