import type { JsMsg } from "@nats-io/jetstream";
import type { Subscription } from "@nats-io/transport-node";
import { type NatsLink, REQUEST_TIMEOUT } from "../../runtime/nats/link.ts";

/** After this long without word from its holder, JetStream gives an entry to another instance. */
export const CLAIM_TIME = 5000;
const BEAT = 1000;
/** A holder that has been cut off lets go before that. */
const HOLD_TIME = CLAIM_TIME - BEAT;

function holdersSubject(link: NatsLink, token: string, seq: number): string {
  return link.subject(`holds.${token}.${seq}`);
}

/** A change of leader can make JetStream hand out an entry whose holder is alive and still busy with it. */
export async function isHeldElsewhere(link: NatsLink, token: string, seq: number): Promise<boolean> {
  const answer = link.live?.request(holdersSubject(link, token, seq), "", { timeout: REQUEST_TIMEOUT });
  return (await answer?.catch(() => undefined)) !== undefined;
}

/** The right to deliver a consumer's head: its one outstanding message, kept for as long as the delivery takes. */
export class Claim {
  private confirmedAt = performance.now();
  private readonly timer: ReturnType<typeof setInterval>;
  private answering: Subscription | undefined;

  constructor(
    readonly message: JsMsg,
    private readonly token: string,
    private readonly link: NatsLink,
    private readonly onLost: () => void,
  ) {
    this.timer = setInterval(() => this.beat(), BEAT);
  }

  get isValid(): boolean {
    return performance.now() - this.confirmedAt < HOLD_TIME;
  }

  /** `done` brings the next entry; `free` offers this one again; `silent` leaves JetStream to time it out. */
  end(how: "done" | "free" | "silent"): void {
    clearInterval(this.timer);
    this.answering?.unsubscribe();
    if (!this.link.isUp) return;
    if (how === "done") this.message.ack();
    if (how === "free") this.message.nak();
  }

  private beat(): void {
    const connection = this.link.live;
    if (!this.isValid) this.onLost();
    if (!this.isValid || !connection) return;
    this.answering ??= connection.subscribe(holdersSubject(this.link, this.token, this.message.seq), {
      callback: (_error, question) => void (this.isValid && question.respond()),
    });
    const sentAt = performance.now();
    this.message.working();
    connection.flush().then(
      () => {
        if (this.isValid) this.confirmedAt = sentAt;
      },
      () => {},
    );
  }
}
