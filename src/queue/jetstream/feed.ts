import { type Consumer, JetStreamApiCodes, type JsMsg } from "@nats-io/jetstream";
import { finishWithin, pause } from "../../base/time.ts";
import { refusalCode } from "../../nats/client.ts";
import type { Stream } from "../../nats/stream.ts";
import { type Positions, tokenOf } from "./positions.ts";

/** After this long without word from its instance, JetStream gives a message to another. */
const ACK_WAIT_MS = 3000;
const WORKING_EVERY_MS = 1000;
const PULL_TIME_MS = 1000;
const RETRY_PAUSE_MS = 200;

function unlessMissing(error: unknown): undefined {
  if (refusalCode(error) !== JetStreamApiCodes.ConsumerNotFound) throw error;
  return undefined;
}

export async function deleteDurable(log: Stream, consumer: string): Promise<void> {
  await log.nats.call(({ manager }) => manager.consumers.delete(log.name, tokenOf(consumer)).catch(unlessMissing));
}

/** A consumer's durable, with one message outstanding. Whichever instance has that message has the next turn. */
export class Feed {
  private durable: Consumer | undefined;
  private message: JsMsg | undefined;
  private timer: ReturnType<typeof setInterval> | undefined;

  constructor(
    private readonly consumer: string,
    private readonly log: Stream,
    private readonly positions: Positions,
  ) {}

  /** The message in hand, or else the next; undefined when none comes for a while. */
  async current(signal: AbortSignal): Promise<JsMsg | undefined> {
    this.message ??= await this.pull(signal);
    if (this.message) this.timer ??= setInterval(() => this.log.nats.isUp && this.message?.working(), WORKING_EVERY_MS);
    return this.message;
  }

  /** Brings the next message, if the one in hand is no further than `seq`. */
  doneThrough(seq: number): void {
    if (this.message && this.message.seq <= seq) this.drop()?.ack();
  }

  /** Offers the message in hand to the other instances. */
  giveBack(): void {
    this.drop()?.nak();
  }

  private drop(): JsMsg | undefined {
    const { message } = this;
    clearInterval(this.timer);
    this.timer = undefined;
    this.message = undefined;
    return this.log.nats.isUp ? message : undefined;
  }

  private async pull(signal: AbortSignal): Promise<JsMsg | undefined> {
    this.durable ??= await this.findDurable();
    let message: JsMsg | null | undefined;
    let isWanted = true;
    const pulled = this.durable?.next({ expires: PULL_TIME_MS }).then((next) => {
      if (isWanted) message = next;
      else if (this.log.nats.isUp) next?.nak();
    });
    // A request that went to a server that has since died is never answered.
    await finishWithin(2 * PULL_TIME_MS, pulled?.catch(() => {}) ?? Promise.resolve(), signal);
    isWanted = false;
    if (message !== undefined) return message ?? undefined;
    this.durable = undefined;
    await pause(RETRY_PAUSE_MS, signal);
    return undefined;
  }

  /** Undefined when the consumer has been dropped. */
  private async findDurable(): Promise<Consumer | undefined> {
    const { log, consumer } = this;
    const record = await this.positions.read(consumer);
    if (!record) return undefined;
    return log.nats.call(async ({ manager, client }) => {
      const info =
        (await manager.consumers.info(log.name, tokenOf(consumer)).catch(unlessMissing)) ??
        (await manager.consumers.add(log.name, {
          durable_name: tokenOf(consumer),
          description: consumer,
          deliver_policy: "by_start_sequence",
          opt_start_seq: record.seq + 1,
          ack_policy: "explicit",
          ack_wait: ACK_WAIT_MS * 1e6,
          max_ack_pending: 1,
        }));
      return client.consumers.getConsumerFromInfo(info);
    });
  }
}
