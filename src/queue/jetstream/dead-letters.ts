import type { StoredMsg } from "@nats-io/jetstream";
import { freshly } from "../../base/fresh.ts";
import type { Stream } from "../../nats/stream.ts";
import type { DroppedLetters } from "../dropped-letters.ts";
import type { Cause, DeadLetter, Entry } from "../entry.ts";
import { isOverBudget, type Limits, type Page, sumOf, type Totals } from "../log.ts";
import { isEntryId, noteUndelivered } from "./ids.ts";
import { decodeEntry, encodeEntry, summarise } from "./message.ts";
import type { Streams } from "./streams.ts";

const LONGEST_REASON = 300;
const MOST_DROPPED_AT_ONCE = 500;

/** When NATS stored a message, in Unix µs. It orders the letters of both streams as one list. */
function storedAt({ timestamp, time }: StoredMsg): number {
  const fraction = /\.(\d+)/.exec(timestamp)?.[1] ?? "";
  return Math.floor(time.getTime() / 1000) * 1e6 + Number(fraction.padEnd(6, "0").slice(0, 6));
}

function toDeadLetter(stored: StoredMsg): DeadLetter {
  return { ...summarise(stored), reason: "", diedAt: 0, ...decodeEntry(stored).death, seq: storedAt(stored) };
}

/** The first message that was stored after this time, by bisection. */
async function firstAfter(stream: Stream, micros: number): Promise<StoredMsg | null> {
  if (micros === 0) return stream.first(1);
  let found: StoredMsg | null = null;
  for (let { first_seq: low, last_seq: high } = await stream.state(); low <= high && high > 0; ) {
    const middle = Math.floor((low + high) / 2);
    const stored = await stream.first(middle);
    if (stored && storedAt(stored) <= micros) {
      low = stored.seq + 1;
    } else {
      found = stored ?? found;
      high = middle - 1;
    }
  }
  return found;
}

async function totalsOf(stream: Stream): Promise<Totals> {
  const { messages, bytes } = await stream.state();
  return { entries: messages, bytes };
}

/** The dead letters. Expendable ones have a stream of their own, so that NATS keeps the totals of each kind. */
export class DeadLetters {
  private readonly both: Stream[];

  constructor(
    private readonly streams: Streams,
    private readonly limits: () => Limits,
    private readonly dropped: DroppedLetters,
  ) {
    this.both = [streams.dead, streams.expendable];
  }

  /** Copies an entry here, and gives it; undefined when it has left the log. A letter that must be kept stays so. */
  async add(seq: number, cause: Cause): Promise<Entry | undefined> {
    const { log, dead, expendable } = this.streams;
    const stored = await log.at(seq);
    if (!stored) return undefined;
    const entry = decodeEntry(stored);
    const data = encodeEntry(entry, { ...cause, reason: cause.reason.slice(0, LONGEST_REASON), diedAt: Date.now() });
    if (!cause.isExpendable) {
      await dead.put(entry.id, data);
      await expendable.remove(entry.id);
    } else if (!(await this.isKept(entry))) {
      await expendable.put(entry.id, data);
      await this.enforceBudget();
    }
    await noteUndelivered(this.streams, entry);
    return entry;
  }

  /** Drops the oldest expendable letters, until this many bytes have gone. False when there are none. */
  async free(bytes: number): Promise<boolean> {
    const before = await totalsOf(this.streams.expendable);
    await this.dropWhile(before, (left) => before.bytes - left.bytes < bytes, "storage");
    return before.entries > 0;
  }

  async locate(id: string): Promise<{ stream: Stream; stored: StoredMsg } | undefined> {
    for (const stream of isEntryId(id) ? this.both : []) {
      const stored = await stream.last(id);
      if (stored) return { stream, stored };
    }
    return undefined;
  }

  async find(id: string): Promise<DeadLetter | undefined> {
    const found = await this.locate(id);
    return found && toDeadLetter(found.stored);
  }

  async delete(id: string): Promise<boolean> {
    return isEntryId(id) && (await Promise.all(this.both.map((stream) => stream.remove(id)))).includes(true);
  }

  async deleteAll(status: number | undefined): Promise<number> {
    let deleted = 0;
    for (const stream of this.both) {
      const { last_seq, messages } = await stream.state();
      if (status === undefined) {
        await stream.removeBefore(last_seq + 1);
        deleted += messages;
        continue;
      }
      for (
        let stored = await stream.first(1);
        stored && stored.seq <= last_seq;
        stored = await stream.first(stored.seq + 1)
      ) {
        if (decodeEntry(stored).death?.status !== status) continue;
        await stream.removeAt(stored.seq);
        deleted++;
      }
    }
    return deleted;
  }

  async list({ after, limit }: Page): Promise<DeadLetter[]> {
    const readers = await Promise.all(
      this.both.map(async (stream) => ({ stream, next: await firstAfter(stream, after) })),
    );
    const time = ({ next }: (typeof readers)[number]): number => (next ? storedAt(next) : Number.MAX_VALUE);
    const letters: DeadLetter[] = [];
    while (letters.length < limit) {
      const [oldest] = readers.toSorted((a, b) => time(a) - time(b));
      if (!oldest?.next) break;
      letters.push(toDeadLetter(oldest.next));
      oldest.next = await oldest.stream.first(oldest.next.seq + 1);
    }
    return letters;
  }

  async totals(): Promise<Totals> {
    return sumOf(...(await Promise.all(this.both.map(totalsOf))));
  }

  /** A letter with another `at` is the one that this entry was replayed from, and is about to go. */
  private async isKept({ id, at }: Entry): Promise<boolean> {
    const stored = await this.streams.dead.last(id);
    return stored !== null && decodeEntry(stored).at === at;
  }

  private readonly enforceBudget = freshly(async () =>
    this.dropWhile(await totalsOf(this.streams.expendable), (left) => isOverBudget(left, this.limits()), "budget"),
  );

  private async dropWhile(
    totals: Totals,
    isNeeded: (left: Totals) => boolean,
    why: "budget" | "storage",
  ): Promise<void> {
    const { expendable } = this.streams;
    for (let left = totals, count = 0; left.entries > 0 && isNeeded(left) && count < MOST_DROPPED_AT_ONCE; count++) {
      const oldest = await expendable.first(1);
      if (!oldest) return;
      await expendable.removeAt(oldest.seq);
      this.dropped.note(decodeEntry(oldest).id, why);
      left = await totalsOf(expendable);
    }
  }
}
