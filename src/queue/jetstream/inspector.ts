import type { Stream } from "../../nats/stream.ts";
import type { ByKind, DeadLetter, EntrySummary } from "../entry.ts";
import type { Backlog, Page, Position, Totals } from "../log.ts";
import { type Stored, summarise, toDeadLetter } from "./message.ts";
import type { Positions } from "./positions.ts";
import type { Streams } from "./streams.ts";

const SHORT_LIFE_NS = 5e9;

/** An id goes into a subject, where a dot or a wildcard would mean something else. */
export function isEntryId(id: string): boolean {
  return /^[\w-]{1,64}$/.test(id);
}

export function slowestOf(positions: ReadonlyMap<string, Position>): number {
  return Math.min(...[...positions.values()].map(({ seq }) => seq));
}

async function list<Item>(
  stream: Stream,
  { after, limit }: Page,
  convert: (stored: Stored) => Item,
  passOver: readonly number[] = [],
): Promise<Item[]> {
  const items: Item[] = [];
  for (let seq = after; items.length < limit; ) {
    const stored = await stream.first(seq + 1);
    if (!stored) break;
    seq = stored.seq;
    if (!passOver.includes(seq)) items.push(convert(stored));
  }
  return items;
}

/** Answers an operator's questions about the shared log. It changes nothing. */
export class Inspector {
  constructor(
    protected readonly streams: Streams,
    protected readonly cursors: Positions,
  ) {}

  /** NATS knows the size of the whole stream only, so a backlog's bytes are its share of that. */
  async backlogs(): Promise<Backlog[]> {
    const { log } = this.streams;
    const positions = await this.cursors.readAll();
    const [{ first_seq, last_seq, messages, bytes }, deadSeqs] = await Promise.all([log.state(), this.deadSeqs()]);
    const backlogs = [...positions].map(async ([consumer, { seq }]): Promise<Backlog> => {
      const after = Math.max(seq, first_seq - 1);
      const depth = messages === 0 ? 0 : Math.max(0, last_seq - after - deadSeqs.filter((dead) => dead > after).length);
      const [head] = depth > 0 ? await list(log, { after, limit: 1 }, summarise, deadSeqs) : [];
      return { consumer, depth, bytes: depth > 0 ? Math.round((bytes * depth) / messages) : 0, head };
    });
    return Promise.all(backlogs);
  }

  async countByKind(consumer: string): Promise<ByKind> {
    const { log } = this.streams;
    const record = await this.cursors.read(consumer);
    if (!record || record.seq >= (await log.state()).last_seq) return { get: 0, set: 0, delete: 0 };
    // A consumer is the only thing that counts by subject from a given point; this one expires by itself.
    const count = async (kind: string): Promise<number> => {
      const { num_pending } = await log.nats.call(({ manager }) =>
        manager.consumers.add(log.name, {
          filter_subject: log.subject(`${kind}.*`),
          deliver_policy: "by_start_sequence",
          opt_start_seq: record.seq + 1,
          ack_policy: "explicit",
          inactive_threshold: SHORT_LIFE_NS,
        }),
      );
      return num_pending;
    };
    return { get: await count("get"), set: await count("set"), delete: await count("delete") };
  }

  async entries({ after, limit }: Page): Promise<EntrySummary[]> {
    const positions = await this.cursors.readAll();
    if (positions.size === 0) return [];
    return list(
      this.streams.log,
      { after: Math.max(after, slowestOf(positions)), limit },
      summarise,
      await this.deadSeqs(),
    );
  }

  async findEntry(id: string): Promise<EntrySummary | "delivered" | undefined> {
    const { ids, log, state } = this.streams;
    const seq = isEntryId(id) ? Number((await ids.last(id))?.string() ?? 0) : 0;
    if (seq === 0 || (await this.deadSeqs()).includes(seq)) return undefined;
    const stored = seq > slowestOf(await this.cursors.readAll()) && (await log.at(seq));
    if (stored) return summarise(stored);
    const isInDoubt =
      seq <= Number((await state.last("discarded"))?.string() ?? 0) ||
      (await ids.last(`${id}.died`))?.string() === String(seq);
    return isInDoubt ? undefined : "delivered";
  }

  deadLetters(page: Page): Promise<DeadLetter[]> {
    return list(this.streams.dead, page, toDeadLetter);
  }

  async findDeadLetter(id: string): Promise<DeadLetter | undefined> {
    const stored = isEntryId(id) && (await this.streams.dead.last(id));
    return stored ? toDeadLetter(stored) : undefined;
  }

  async deadLetterTotals(): Promise<Totals> {
    const { messages, bytes } = await this.streams.dead.state();
    return { entries: messages, bytes };
  }

  private async deadSeqs(): Promise<number[]> {
    return (await this.streams.state.keys("buried")).map(Number);
  }
}
