import type { ByKind, EntrySummary } from "../entry.ts";
import type { Backlog, Delivered, Page } from "../log.ts";
import { countDone, firstAwaited, isDone, type Position } from "../position.ts";
import { lookUp, wasUndelivered } from "./ids.ts";
import { summarise } from "./message.ts";
import type { Positions } from "./positions.ts";
import { deadSeqs, isMarkedDead, type Streams } from "./streams.ts";

const SHORT_LIFE_NS = 5e9;

/** Works out what waits in the shared log. It changes nothing. */
export class Inspector {
  constructor(
    private readonly streams: Streams,
    private readonly cursors: Positions,
  ) {}

  /** NATS knows the size of the whole stream only, so a backlog's bytes are its share of that. */
  async backlogs(): Promise<Backlog[]> {
    const positions = await this.cursors.readAll();
    const [{ first_seq, last_seq, messages, bytes }, dead] = await Promise.all([
      this.streams.log.state(),
      deadSeqs(this.streams),
    ]);
    const backlogs = [...positions].map(async ([consumer, position]): Promise<Backlog> => {
      const after = Math.max(position.seq, first_seq - 1);
      const gone = countDone(position, after) + dead.filter((seq) => seq > after && !isDone(position, seq)).length;
      const depth = messages === 0 ? 0 : Math.max(0, last_seq - after - gone);
      const [head] = depth > 0 ? await this.waiting({ after, limit: 1 }, new Map([[consumer, position]]), dead) : [];
      return { consumer, depth, bytes: depth > 0 ? Math.round((bytes * depth) / messages) : 0, head, position };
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

  async entries(page: Page): Promise<EntrySummary[]> {
    return this.waiting(page, await this.cursors.readAll(), await deadSeqs(this.streams));
  }

  async findEntry(id: string): Promise<EntrySummary | Delivered | undefined> {
    const { streams } = this;
    // In this order, an entry that is delivered meanwhile is found waiting, or with its status.
    const positions = await this.cursors.readAll();
    const { seq, status } = (await lookUp(streams, id)) ?? {};
    if (!seq || (await isMarkedDead(streams, seq))) return undefined;
    const stored = firstAwaited(positions, seq) === seq && (await streams.log.at(seq));
    if (stored) return summarise(stored);
    if (status !== undefined) return { status };
    const discardedThrough = Number((await streams.state.last("discarded"))?.string() ?? 0);
    return seq <= discardedThrough || (await wasUndelivered(streams, { id, seq })) ? undefined : { status };
  }

  async holdsPath(hash: number): Promise<boolean> {
    const { log } = this.streams;
    const latest = await Promise.all(["get", "set", "delete"].map((kind) => log.last(`${kind}.${hash}`)));
    const seq = Math.max(...latest.map((stored) => stored?.seq ?? 0));
    if (seq === 0) return false;
    const positions = await this.cursors.readAll();
    if (firstAwaited(positions, seq) === seq) return true;
    // The latest may have been finished out of turn, while an earlier one still waits.
    for (let from = firstAwaited(positions); from < seq; ) {
      const match = (await log.first(from, `*.${hash}`))?.seq ?? seq;
      from = firstAwaited(positions, match);
      if (from === match) return true;
    }
    return false;
  }

  private async waiting(
    { after, limit }: Page,
    positions: ReadonlyMap<string, Position>,
    dead: readonly number[],
  ): Promise<EntrySummary[]> {
    const entries: EntrySummary[] = [];
    for (let seq = after; entries.length < limit && positions.size > 0; ) {
      const stored = await this.streams.log.first(firstAwaited(positions, seq + 1));
      if (!stored) break;
      seq = stored.seq;
      if (firstAwaited(positions, seq) === seq && !dead.includes(seq)) entries.push(summarise(stored));
    }
    return entries;
  }
}
