import { createInbox, type Msg, type NatsConnection } from "@nats-io/transport-node";
import { BodyChannel } from "../../http/body.ts";

// A response body on its way between instances. The receiver asks for each piece, which carries back-pressure across.
// The first byte of a piece says what it is; a piece with no more to it only keeps a quiet stream alive.

const MORE = 0;
const END = 1;
const BROKEN = 2;
const CANCEL = "cancel";
const KEEP_ALIVE_MS = 5000;
const PIECE_TIMEOUT_MS = 3 * KEEP_ALIVE_MS;
const OFFER_EXPIRY_MS = 60_000;

export const PIECE_BYTES = 32 * 1024;

/** Serves `body` to whoever asks at the subject that this returns. */
export function offerBody(connection: NatsConnection, body: BodyChannel): string {
  const subject = createInbox();
  let unsent: Uint8Array = new Uint8Array();
  let ending: number | undefined;
  let asker: Msg | undefined;
  let timer: ReturnType<typeof setTimeout> | undefined;

  const after = (ms: number, action: () => void): void => {
    clearTimeout(timer);
    timer = setTimeout(action, ms).unref();
  };
  const stop = (): void => {
    clearTimeout(timer);
    subscription.unsubscribe();
    body.cancel();
  };
  const respond = (): void => {
    if (!asker || connection.isClosed()) return;
    const kind = unsent.length > 0 ? MORE : (ending ?? MORE);
    asker.respond(Buffer.concat([Uint8Array.of(kind), unsent.subarray(0, PIECE_BYTES)]));
    asker = undefined;
    unsent = unsent.subarray(PIECE_BYTES);
    if (kind === MORE) after(OFFER_EXPIRY_MS, stop);
    else stop();
  };
  const finish = (kind: number): void => {
    ending = kind;
    respond();
  };

  const subscription = connection.subscribe(subject, {
    callback(error, message) {
      if (error || message.string() === CANCEL) return stop();
      asker = message;
      if (unsent.length > 0 || ending !== undefined) return respond();
      after(KEEP_ALIVE_MS, respond);
      body.resume();
    },
  });
  after(OFFER_EXPIRY_MS, stop);
  body.pipe({
    write(chunk) {
      unsent = chunk;
      respond();
      return false;
    },
    end: () => finish(END),
    fail: () => finish(BROKEN),
  });
  return subject;
}

/** The body that another instance offers at `subject`. */
export function fetchBody(connection: NatsConnection, subject: string): BodyChannel {
  let isAsking = false;
  let isCancelled = false;
  const ask = async (): Promise<void> => {
    if (isAsking) return;
    isAsking = true;
    try {
      for (let wanted = true; wanted && !isCancelled; ) {
        const { data } = await connection.request(subject, "", { timeout: PIECE_TIMEOUT_MS });
        if (data[0] === END) return body.end();
        if (data[0] !== MORE) throw new Error("the node's response broke off");
        if (data.length > 1) wanted = body.write(data.subarray(1));
      }
    } catch (error) {
      body.fail(error instanceof Error ? error : new Error(String(error)));
    } finally {
      isAsking = false;
    }
  };
  const body = new BodyChannel({
    resume: () => void ask(),
    cancel() {
      isCancelled = true;
      if (!connection.isClosed()) connection.publish(subject, CANCEL);
    },
  });
  return body;
}
