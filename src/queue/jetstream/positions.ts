import { createHash } from "node:crypto";
import * as z from "zod/mini";
import { freshly } from "../../base/fresh.ts";
import type { Stream } from "../../nats/stream.ts";
import type { Position } from "../position.ts";

interface LeasedPosition extends Position {
  /** Whose lease it is. */
  holder?: string | undefined;
}

export interface PositionRecord extends LeasedPosition {
  consumer: string;
  revision: number;
}

/** What a consumer's key holds: no record when it is new, or was dropped. */
interface Slot {
  record: PositionRecord | undefined;
  revision: number;
}

const TOMBSTONE_LIFE_MS = 600_000;
const storedPosition = z.object({
  consumer: z.string(),
  start: z.number(),
  seq: z.number(),
  holder: z.optional(z.string()),
  done: z.optional(z.array(z.tuple([z.number(), z.number()]))),
  formerly: z.optional(z.array(z.string())),
  divergence: z.optional(
    z.object({
      seq: z.number(),
      id: z.string(),
      method: z.string(),
      path: z.string(),
      status: z.number(),
      other: z.number(),
      at: z.number(),
    }),
  ),
  resumedAt: z.optional(z.number()),
  deadInARow: z.optional(z.number()),
  mayHaveHead: z.optional(z.boolean()),
});
const announcedPosition = z.extend(storedPosition, { revision: z.optional(z.number()) });
const MOVED = "moved";

/** Part of the stored format: a consumer's name in a form that NATS allows in a subject. */
export function tokenOf(consumer: string): string {
  const readable = consumer.replace(/^\w+:\/\//, "").replace(/[^a-z\d]+/gi, "-");
  return `${readable.slice(0, 40)}-${createHash("sha256").update(consumer).digest("hex").slice(0, 12)}`;
}

export function slowestOf(positions: ReadonlyMap<string, Position>): number {
  return Math.min(...[...positions.values()].map(({ seq }) => seq));
}

/**
 * Each consumer's position, stored by a quorum before its next delivery. JetStream's own record of acknowledgements
 * can fall back when a leader dies, which would bring an old write again after a newer one.
 */
export class Positions {
  /** The last that was read, or heard from another instance. */
  readonly known = new Map<string, PositionRecord>();
  onMoved: ((record: PositionRecord) => void) | undefined;
  private isFailing = false;
  private probe: Promise<unknown> | undefined;

  constructor(private readonly state: Stream) {}

  listen(): void {
    this.state.nats.listen(MOVED, (message) => {
      const { revision, ...position } = announcedPosition.parse(message.json());
      // An instance of the first release sends no revision.
      if (revision === undefined) this.read(position.consumer).catch(() => {});
      else this.remember({ ...position, revision });
    });
  }

  readonly readAll = freshly(() => this.fetchAll());
  private readonly readAllQuickly = freshly(() => this.fetchAll(0));

  /** Waits for NATS once; after a failure, callers get what is known until it answers again. */
  async bestEffort(): Promise<ReadonlyMap<string, Position>> {
    if (!this.isFailing || !this.probe) {
      const read = this.readAllQuickly().then(
        () => false,
        () => true,
      );
      this.probe = read.then((failed) => {
        this.isFailing = failed;
        this.probe = undefined;
      });
      if (!this.isFailing) await this.probe;
    }
    return this.known;
  }

  async read(consumer: string): Promise<PositionRecord | undefined> {
    return (await this.fetch(tokenOf(consumer))).record;
  }

  /**
   * Stores what `next` makes of the current record, and resolves to that; nothing happens when it is undefined.
   * `known` saves a read when it is at hand.
   */
  async change(
    consumer: string,
    next: (record: PositionRecord | undefined) => LeasedPosition | undefined,
    known?: PositionRecord,
  ): Promise<PositionRecord | undefined> {
    const token = tokenOf(consumer);
    for (
      let slot: Slot = known ? { record: known, revision: known.revision } : await this.fetch(token);
      ;
      slot = await this.fetch(token)
    ) {
      const { record: current } = slot;
      const place = next(current);
      if (!place) return undefined;
      const mayHaveHead = current && place.seq !== current.seq ? undefined : place.mayHaveHead;
      const fields = storedPosition.parse({ ...place, consumer, mayHaveHead });
      const revision = await this.state.swap(`cursor.${token}`, JSON.stringify(fields), slot.revision);
      if (revision === undefined) continue;
      const record = { ...fields, revision };
      this.remember(record);
      const onlyTakesLease = place.holder !== undefined && place.holder !== current?.holder;
      if (place !== current && !onlyTakesLease) this.state.nats.broadcast(MOVED, JSON.stringify(record));
      return record;
    }
  }

  async remove(consumer: string): Promise<void> {
    // An empty value, since NATS 2.9 forgets a deletion when it is killed just afterwards.
    await this.state.put(`cursor.${tokenOf(consumer)}`, "");
    this.known.delete(consumer);
  }

  private remember(record: PositionRecord): void {
    if (record.revision <= (this.known.get(record.consumer)?.revision ?? 0)) return;
    this.known.set(record.consumer, record);
    this.onMoved?.(record);
  }

  private async fetch(token: string, retryForMs?: number): Promise<Slot> {
    const stored = await this.state.last(`cursor.${token}`, retryForMs);
    const revision = stored?.seq ?? 0;
    if (stored?.data.length) {
      const record = { ...storedPosition.parse(stored.json()), revision };
      this.remember(record);
      return { record, revision };
    }
    if (stored && Date.now() - stored.time.getTime() > TOMBSTONE_LIFE_MS) this.state.removeAt(revision).catch(() => {});
    return { record: undefined, revision };
  }

  private async fetchAll(retryForMs?: number): Promise<Map<string, Position>> {
    const tokens = await this.state.keys("cursor", retryForMs);
    const slots = await Promise.all(tokens.map((token) => this.fetch(token, retryForMs)));
    const all = new Map(slots.flatMap(({ record }) => (record ? [[record.consumer, record] as const] : [])));
    for (const consumer of this.known.keys()) if (!all.has(consumer)) this.known.delete(consumer);
    return all;
  }
}
