import { Buffer } from "node:buffer";
import * as z from "zod/mini";
import { BodyChannel, discard } from "../../http/body.ts";
import type { NatsClient } from "../../nats/client.ts";
import type { Entry } from "../../queue/entry.ts";
import type { Answer, Listeners, Notice, Peers } from "./peers.ts";
import { fetchBody, offerBody, PIECE_BYTES } from "./remote-body.ts";

const NOTICES = "notices";
/** No client waits this long, even allowing for clocks that differ. */
const CLIENT_GONE_AFTER_MS = 60_000;

const notice = z.union([
  z.object({ buried: z.string() }),
  z.object({ queued: z.number() }),
  z.object({ answered: z.number() }),
  z.object({ located: z.object({ seq: z.number(), id: z.string(), consumer: z.string(), hash: z.number() }) }),
  z.object({
    standing: z.object({
      consumer: z.string(),
      seq: z.number(),
      state: z.enum(["sending", "unreachable", "failing", "refusing"]),
      mayHaveIt: z.boolean(),
    }),
  }),
]);

/** A short body comes along in base64; a longer one is fetched from the subject `bodyAt`. */
const answerMessage = z.object({
  id: z.string(),
  accepted: z.boolean(),
  isFromDiverged: z.optional(z.boolean()),
  status: z.number(),
  statusText: z.optional(z.string()),
  headers: z.array(z.string()),
  body: z.optional(z.string()),
  bodyAt: z.optional(z.string()),
});

export class NatsPeers implements Peers {
  readonly self = crypto.randomUUID();
  private listeners: Listeners | undefined;

  constructor(private readonly nats: NatsClient) {}

  listen(listeners: Listeners): void {
    const { nats } = this;
    this.listeners = listeners;
    nats.listen(NOTICES, (message) => {
      // A newer instance may say things that this one has no use for.
      const heard = notice.safeParse(message.json()).data;
      if (heard) listeners.onNotice(heard);
    });
    nats.listen(`refuse.${this.self}`, (message) => message.respond(String(listeners.onRefuse(message.string()))));
    nats.listen(`answers.${this.self}`, (message) => {
      const { id, accepted, isFromDiverged, body: short = "", bodyAt, ...head } = answerMessage.parse(message.json());
      const connection = nats.live;
      if (!connection) return;
      const body = bodyAt ? fetchBody(connection, bodyAt) : BodyChannel.of([Buffer.from(short, "base64")]);
      listeners.onAnswer({ id, accepted, isFromDiverged, reply: { ...head, body } });
    });
  }

  announce(notice: Notice): void {
    this.nats.broadcast(NOTICES, JSON.stringify(notice));
    this.listeners?.onNotice(notice);
  }

  async refuse({ id, replyTo, at }: Entry): Promise<boolean> {
    if (replyTo === this.self) return this.listeners?.onRefuse(id) ?? false;
    if (replyTo === undefined || Date.now() - at > CLIENT_GONE_AFTER_MS) return false;
    return (await this.nats.ask(`refuse.${replyTo}`, id)) === "true";
  }

  answer({ replyTo, at }: Entry, answer: Answer): void {
    const { id, accepted, isFromDiverged, reply } = answer;
    const connection = this.nats.live;
    if (replyTo === this.self) {
      this.listeners?.onAnswer(answer);
    } else if (replyTo === undefined || !connection || Date.now() - at > CLIENT_GONE_AFTER_MS) {
      discard(reply.body);
    } else {
      const { status, statusText, headers, body } = reply;
      const { whole } = body;
      const isShort = whole !== undefined && whole.length <= PIECE_BYTES;
      const carried = isShort
        ? { body: Buffer.from(whole).toString("base64") }
        : { bodyAt: offerBody(connection, body) };
      const text = JSON.stringify({ id, accepted, isFromDiverged, status, statusText, headers, ...carried });
      if (Buffer.byteLength(text) <= (this.nats.maxPayload ?? 0)) this.nats.broadcast(`answers.${replyTo}`, text);
    }
  }
}
