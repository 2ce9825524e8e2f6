import * as z from "zod/mini";
import { OperatorError } from "../base/errors.ts";
import type { NatsClient, Session } from "./client.ts";
import { Stream } from "./stream.ts";

/** Covers every stream under a prefix. */
const FORMAT_VERSION = 1;

const DUPLICATE_WINDOW_NS = 15e9;

const format = z.object({ version: z.number(), mode: z.optional(z.string()) });

/** The stream that keeps one value per key: the format, node changes and cursors. */
export function stateStream(nats: NatsClient): Stream {
  return new Stream(nats, "state", { max_msgs_per_subject: 1, duplicate_window: DUPLICATE_WINDOW_NS });
}

/** Marks a new prefix as ours, and refuses one that a newer Waypost or another mode has marked. */
export async function claimPrefix(state: Stream, session: Session, mode: string): Promise<void> {
  await state.ensure(session);
  const subject = state.subject("format");
  const stored = await session.manager.streams.getMessage(state.name, { last_by_subj: subject });
  if (!stored) {
    const mark = JSON.stringify({ version: FORMAT_VERSION, mode });
    await session.client.publish(subject, mark, { expect: { lastSubjectSequence: 0 } });
    return;
  }
  const place = `the NATS prefix ${state.nats.prefix}`;
  const mark = format.safeParse(await new Response(stored.string()).json().catch(() => undefined)).data;
  if (!mark) throw new OperatorError(`${place} holds something that is not Waypost's; choose another --nats-prefix`);
  if (mark.version > FORMAT_VERSION) {
    throw new OperatorError(
      `${place} has format ${mark.version}, from a newer Waypost; this one reads up to ${FORMAT_VERSION}, so upgrade it`,
    );
  }
  if (mark.mode !== mode)
    throw new OperatorError(`${place} is used in ${mark.mode} mode; choose another --nats-prefix`);
}
