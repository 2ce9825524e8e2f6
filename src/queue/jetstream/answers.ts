import type { PubAck } from "@nats-io/jetstream";
import { headers } from "@nats-io/transport-node";
import * as z from "zod/mini";
import { RecentMap } from "../../base/recent-map.ts";
import type { Stream } from "../../nats/stream.ts";
import type { NodeAnswer } from "../entry.ts";
import type { Answered } from "../log.ts";

// Part of the stored format: under an entry's `seq`, one message for each answer. Its text is the status, with any 2xx
// as 200, or 0 for "dead for all". The first release reads only that; the rest is JSON in a header.

const DETAILS = "Waypost-Answer";
const DEAD = "0";
const REMEMBERED_ENTRIES = 2048;
const NONE: Answered = { answers: [], isDead: false };

const details = z.object({
  consumer: z.string(),
  status: z.number(),
  isAccepted: z.boolean(),
  isRepeat: z.boolean(),
  wasHeard: z.boolean(),
});

/**
 * How each replica answered each entry. For as long as this instance's messages get consecutive numbers, no other
 * instance is writing, so it knows all the answers to the entries that it appended meanwhile without reading them.
 */
export class Answers {
  private run = newRun(Number.NaN);
  private newestAnswered = 0;

  constructor(private readonly stream: Stream) {}

  /** Call it before a new entry is appended, and what it returns with the entry's `seq`. */
  expect(): (seq: number) => void {
    const { run } = this;
    return (seq) => {
      if (seq > this.newestAnswered) run.entries.set(seq, NONE);
    };
  }

  /** Reads up to the message numbered `through`, or to the end. */
  async read(seq: number, through = Number.POSITIVE_INFINITY): Promise<Answered> {
    let result = NONE;
    for (let after = 0; after < through; ) {
      const stored = await this.stream.first(after + 1, String(seq));
      if (!stored) break;
      after = stored.seq;
      const text = stored.string();
      result = including(result, text === DEAD ? DEAD : decodeAnswer(Number(text), stored.header.get(DETAILS)));
    }
    return result;
  }

  async add(seq: number, answer: NodeAnswer): Promise<Answered> {
    const fields = headers();
    fields.set(DETAILS, JSON.stringify(answer));
    const text = String(answer.status < 300 ? 200 : answer.status);
    return this.note(seq, { ...answer }, await this.stream.put(String(seq), text, { headers: fields }));
  }

  /** False when a node's acceptance got there first. */
  async markDead(seq: number): Promise<boolean> {
    return (await this.note(seq, DEAD, await this.stream.put(String(seq), DEAD))).isDead;
  }

  private async note(seq: number, message: NodeAnswer | typeof DEAD, stored: PubAck): Promise<Answered> {
    this.newestAnswered = Math.max(this.newestAnswered, seq);
    if (stored.seq === this.run.last + 1) this.run.last++;
    else this.run = newRun(stored.seq);
    const earlier = this.run.entries.get(seq);
    if (!earlier) return this.read(seq, stored.seq);
    const result = including(earlier, message);
    this.run.entries.set(seq, result);
    return result;
  }
}

function newRun(last: number): { last: number; entries: RecentMap<number, Answered> } {
  return { last, entries: new RecentMap(REMEMBERED_ENTRIES) };
}

function including({ answers, isDead }: Answered, message: NodeAnswer | typeof DEAD): Answered {
  if (message === DEAD) return { answers, isDead: isDead || !answers.some(({ isAccepted }) => isAccepted) };
  const isRepeat = answers.some(({ consumer }) => consumer === message.consumer);
  return { answers: isRepeat ? answers : [...answers, message], isDead };
}

function decodeAnswer(status: number, json: string): NodeAnswer {
  if (json) return details.parse(JSON.parse(json));
  return { consumer: "", status, isAccepted: status < 400, isRepeat: false, wasHeard: status >= 400 };
}
