import { type Consumer, JetStreamApiCodes, type JsMsg } from "@nats-io/jetstream";
import { refusalCode } from "../../runtime/nats/link.ts";
import { finishWithin, pause } from "../../runtime/time.ts";
import type { Entry } from "../entry.ts";
import type { Cursor } from "../log.ts";
import { CLAIM_TIME, Claim, isHeldElsewhere } from "./claim.ts";
import { decodeEntry } from "./message.ts";
import { type Mark, type Positions, tokenOf } from "./positions.ts";
import { BURIAL, firstAnswerTo, type Streams } from "./streams.ts";

const PULL_TIME = 1000;
const RETRY_PAUSE = 200;

/** What `advance` says of an entry that was buried just as this consumer's node took it. */
const REFUSED_BY_OTHERS = 500;

export async function deleteDurable({ log }: Streams, consumer: string): Promise<void> {
  await log.link.call(({ manager }) =>
    manager.consumers.delete(log.name, tokenOf(consumer)).catch((error: unknown) => {
      if (refusalCode(error) !== JetStreamApiCodes.ConsumerNotFound) throw error;
    }),
  );
}

/** A durable consumer with one message outstanding decides which instance delivers; the stored position says what. */
export class JetStreamCursor implements Cursor {
  onTakenAway: (() => void) | undefined;
  private readonly token: string;
  private durable: Consumer | undefined;
  private claim: Claim | undefined;
  private current: { seq: number; mark: Mark; firstAnswer: number | undefined } | undefined;

  constructor(
    private readonly consumer: string,
    private readonly streams: Streams,
    private readonly positions: Positions,
    private readonly onAdvance: () => void,
  ) {
    this.token = tokenOf(consumer);
  }

  async head(signal: AbortSignal): Promise<Entry | undefined> {
    while (!signal.aborted) {
      if (this.claim?.isValid === false) this.letGo("silent");
      this.claim ??= await this.pull(signal);
      const entry = this.claim && (await this.entryUnder(this.claim.message));
      if (entry && this.claim?.isValid) return entry;
    }
    return undefined;
  }

  async advance({ seq }: Entry, status: number): Promise<number | undefined> {
    const { streams } = this;
    const current = this.current?.seq === seq ? this.current : undefined;
    let first = current?.firstAnswer;
    // The answer is stored before the position moves, so that whoever sees the one finds the other.
    const own =
      first === undefined ? await streams.answers.put(String(seq), String(status < 300 ? 200 : status)) : undefined;
    const earliest = own && (await streams.answers.first(1, String(seq)));
    if (own && earliest && earliest.seq !== own.seq) first = Number(earliest.string());
    await this.positions.moveTo(this.consumer, seq, current?.mark);
    this.current = undefined;
    if (this.claim?.message.seq === seq) this.letGo("done");
    this.onAdvance();
    return first === BURIAL ? REFUSED_BY_OTHERS : first;
  }

  release(): void {
    this.letGo("free");
  }

  noteMovedElsewhere(seq: number): void {
    if (this.current && this.current.seq <= seq) this.onTakenAway?.();
  }

  /** The entry to deliver while holding `message`; undefined when there was only bookkeeping to do. */
  private async entryUnder(message: JsMsg): Promise<Entry | undefined> {
    const { streams, positions, consumer } = this;
    this.current = undefined;
    const [mark, answerToMessage] = await Promise.all([positions.read(consumer), firstAnswerTo(streams, message.seq)]);
    if (!mark || message.seq <= mark.seq) return void this.letGo("done");
    // Should the durable ever be ahead of the position, what lies between still comes first.
    const stored = (message.seq > mark.seq + 1 && (await streams.log.first(mark.seq + 1))) || message;
    const firstAnswer = stored.seq === message.seq ? answerToMessage : await firstAnswerTo(streams, stored.seq);
    if (firstAnswer === BURIAL) {
      await positions.moveTo(consumer, stored.seq, mark);
      return void this.onAdvance();
    }
    this.current = { seq: stored.seq, mark, firstAnswer };
    return decodeEntry(stored);
  }

  private async pull(signal: AbortSignal): Promise<Claim | undefined> {
    const { link } = this.streams.log;
    this.durable ??= await this.findDurable();
    let message: JsMsg | null | undefined;
    let isWanted = true;
    const pulled = this.durable?.next({ expires: PULL_TIME }).then((next) => {
      if (isWanted) message = next;
      else if (link.isUp) next?.nak();
    });
    // A request that went to a server that has since died is never answered.
    await finishWithin(2 * PULL_TIME, pulled?.catch(() => {}) ?? Promise.resolve(), signal);
    isWanted = false;
    if (message === undefined) {
      this.durable = undefined;
      await pause(RETRY_PAUSE, signal);
    }
    if (!message || (message.redelivered && (await isHeldElsewhere(link, this.token, message.seq)))) return undefined;
    return new Claim(message, this.token, link, () => {
      this.letGo("silent");
      this.onTakenAway?.();
    });
  }

  /** Undefined when the consumer has been dropped. */
  private async findDurable(): Promise<Consumer | undefined> {
    const { log } = this.streams;
    const mark = await this.positions.read(this.consumer);
    if (!mark) return undefined;
    return log.link.call(async ({ manager, client }) => {
      const info = await manager.consumers.info(log.name, this.token).catch((error: unknown) => {
        if (refusalCode(error) !== JetStreamApiCodes.ConsumerNotFound) throw error;
        return manager.consumers.add(log.name, {
          durable_name: this.token,
          description: this.consumer,
          deliver_policy: "by_start_sequence",
          opt_start_seq: mark.seq + 1,
          ack_policy: "explicit",
          ack_wait: CLAIM_TIME * 1e6,
          max_ack_pending: 1,
        });
      });
      return client.consumers.getConsumerFromInfo(info);
    });
  }

  private letGo(how: "done" | "free" | "silent"): void {
    this.claim?.end(how);
    this.claim = undefined;
  }
}
