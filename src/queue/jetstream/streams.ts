import type { NatsClient, Session } from "../../nats/client.ts";
import { Stream } from "../../nats/stream.ts";
import type { Limits } from "../log.ts";

const INDEXED_IDS = 100_000;
const DUPLICATE_WINDOW_NS = 30e9;

export interface Streams {
  /** `cursor.<consumer>`: a position, or nothing once dropped. `buried.<seq>`: marks a dead entry. `discarded`: how far a discard reached. */
  state: Stream;
  /** `<kind>.<path hash>`: the entries. */
  log: Stream;
  /** `<seq>`: how each replica answered an entry. */
  answers: Stream;
  /** `<id>`: the dead letters that are never dropped, and those that may be. */
  dead: Stream;
  expendable: Stream;
  /** `<id>`: the `seq` of a recent entry. `<id>.died`: its `seq` when it last died or was withdrawn. */
  ids: Stream;
  /** Filler that is deleted when storage is full, so that deliveries can still be recorded. */
  ballast: Stream;
}

export function queueStreams(nats: NatsClient, state: Stream, { maxQueue }: Limits): Streams {
  const duplicate_window = DUPLICATE_WINDOW_NS;
  return {
    state,
    // No max_bytes: NATS 2.9 can let a message past that limit, and then deletes the oldest to make up for it.
    log: new Stream(nats, "log", { discard: "new", max_msgs: maxQueue, duplicate_window }),
    answers: new Stream(nats, "answers"),
    dead: new Stream(nats, "dead", { max_msgs_per_subject: 1 }),
    expendable: new Stream(nats, "expendable", { max_msgs_per_subject: 1 }),
    ballast: new Stream(nats, "reserve", { max_msgs_per_subject: 1 }),
    ids: new Stream(nats, "ids", { max_msgs_per_subject: 1, max_msgs: INDEXED_IDS }),
  };
}

export async function ensureStreams({ state: _, ...streams }: Streams, session: Session): Promise<void> {
  for (const stream of Object.values(streams)) await stream.ensure(session);
}

/** Never lowers it, since NATS would then delete entries. Each instance enforces a lower limit by itself. */
export function raiseLimit({ log }: Streams, maxQueue: number): Promise<void> {
  return log.nats.call(async ({ manager }) => {
    const { max_msgs } = (await manager.streams.info(log.name)).config;
    if (max_msgs > 0 && max_msgs < maxQueue) await manager.streams.update(log.name, { max_msgs: maxQueue });
  });
}

/** The entries that died for all consumers, and that some consumer has yet to pass. */
export async function deadSeqs({ state }: Streams): Promise<number[]> {
  return (await state.keys("buried")).map(Number);
}

export async function isMarkedDead({ state }: Streams, seq: number): Promise<boolean> {
  return (await state.last(`buried.${seq}`)) !== null;
}
