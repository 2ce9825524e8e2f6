import { headers } from "@nats-io/transport-node";
import * as z from "zod/mini";
import type { Stream } from "../../nats/stream.ts";
import type { NodeAnswer } from "../entry.ts";

// Part of the stored format: under an entry's `seq`, one message for each answer. Its text is the status, with any 2xx
// as 200, or 0 for "dead for all". The first release reads only that; the rest is JSON in a header.

const DETAILS = "Waypost-Answer";
const DEAD = "0";

const details = z.object({
  consumer: z.string(),
  status: z.number(),
  isAccepted: z.boolean(),
  isRepeat: z.boolean(),
  wasHeard: z.boolean(),
});

export interface Answered {
  answers: NodeAnswer[];
  /** Of an acceptance and a death, the one that was stored first counts. */
  isDead: boolean;
}

/** How each replica answered each entry. */
export class Answers {
  constructor(private readonly stream: Stream) {}

  /** Reads up to the message numbered `through`, or to the end. */
  async read(seq: number, through = Number.POSITIVE_INFINITY): Promise<Answered> {
    const result: Answered = { answers: [], isDead: false };
    for (let after = 0; after < through; ) {
      const stored = await this.stream.first(after + 1, String(seq));
      if (!stored) break;
      after = stored.seq;
      if (stored.string() === DEAD) {
        result.isDead ||= !result.answers.some(({ isAccepted }) => isAccepted);
        continue;
      }
      const answer = decodeAnswer(Number(stored.string()), stored.header.get(DETAILS));
      if (!result.answers.some(({ consumer }) => consumer === answer.consumer)) result.answers.push(answer);
    }
    return result;
  }

  async add(seq: number, answer: NodeAnswer): Promise<Answered> {
    const fields = headers();
    fields.set(DETAILS, JSON.stringify(answer));
    const text = String(answer.status < 300 ? 200 : answer.status);
    return this.read(seq, (await this.stream.put(String(seq), text, { headers: fields })).seq);
  }

  /** False when a node's acceptance got there first. */
  async markDead(seq: number): Promise<boolean> {
    return (await this.read(seq, (await this.stream.put(String(seq), DEAD)).seq)).isDead;
  }
}

function decodeAnswer(status: number, json: string): NodeAnswer {
  if (json) return details.parse(JSON.parse(json));
  return { consumer: "", status, isAccepted: status < 400, isRepeat: false, wasHeard: status >= 400 };
}
