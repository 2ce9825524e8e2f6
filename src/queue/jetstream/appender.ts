import { Unavailable } from "../../base/errors.ts";
import { resourceOf } from "../../http/url.ts";
import { hashPath } from "../codec.ts";
import type { NewEntry } from "../entry.ts";
import type { Answers } from "./answers.ts";
import { noteAppended } from "./ids.ts";
import { encodeEntry, keyOf } from "./message.ts";
import type { Quota } from "./quota.ts";
import type { Streams } from "./streams.ts";

const USUAL_MAX_PAYLOAD = 1024 * 1024;
/** What a message keeps free for the request's headers, and for what a dead letter adds. */
const HEAD_ROOM = 96 * 1024;
const DEATH_ROOM = 2048;

/** Puts entries in the shared log, within the queue's limits and NATS's largest message. */
export class Appender {
  private readonly appending = new Set<{ pathHash: number }>();

  constructor(
    private readonly streams: Streams,
    private readonly quota: Quota,
    private readonly answers: Answers,
    private readonly onAppended: () => void,
  ) {}

  get largestBody(): number {
    return this.maxPayload - Math.min(HEAD_ROOM, this.maxPayload / 4);
  }

  async append(entry: NewEntry): Promise<number> {
    const data = encodeEntry(entry);
    if (data.length + DEATH_ROOM > this.maxPayload) throw new Unavailable("the request does not fit in a NATS message");
    const pending = { pathHash: hashPath(resourceOf(entry.target)) };
    this.appending.add(pending);
    try {
      const expectAnswers = this.answers.expect();
      const seq = await this.quota.admit(data.length, () => this.publish(entry, data, entry.id));
      expectAnswers(seq);
      return seq;
    } finally {
      this.appending.delete(pending);
    }
  }

  /** NATS stores one message for each `msgID`. A dead letter that `isCounted` against the limits needs no new room. */
  replay(entry: NewEntry, msgID: string, isCounted: boolean): Promise<number> {
    const data = encodeEntry(entry);
    const publish = (): Promise<number> => this.publish(entry, data, msgID);
    return isCounted ? publish() : this.quota.admit(data.length, publish);
  }

  holdsPath(pathHash: number): boolean {
    return this.appending.values().some((pending) => pending.pathHash === pathHash);
  }

  private get maxPayload(): number {
    return this.streams.log.nats.maxPayload ?? USUAL_MAX_PAYLOAD;
  }

  private async publish(entry: NewEntry, data: Uint8Array, msgID: string): Promise<number> {
    const seq = await this.streams.log.append(keyOf(entry), data, msgID);
    noteAppended(this.streams, { id: entry.id, seq });
    this.onAppended();
    return seq;
  }
}
