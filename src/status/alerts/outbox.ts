import { type Log, sparingly } from "../../base/log.ts";
import { finishWithin, pause } from "../../base/time.ts";
import type { Problem } from "../problem.ts";
import { counted } from "../wording.ts";
import type { PostFault } from "./post.ts";

const MOST_WAITING = 100;
const FIRST_RETRY_MS = 1000;
const LONGEST_RETRY_MS = 300_000;
const LAST_CHANCE_MS = 2000;
/** These blame the message itself, which must not hold up the later ones for ever. */
const BAD_MESSAGE = new Set([400, 413, 422]);
const TRIES_OF_BAD_MESSAGE = 3;

export const ALERTS_FAILING = "alerts-failing";

/** Posts messages one at a time and in order, each until it is taken. */
export class Outbox {
  private waiting: { body: string; refusals: number }[] = [];
  private sending: Promise<void> | undefined;
  private wake = new AbortController();
  private failures = 0;
  /** Why the last POST failed, if it did. */
  private fault: string | undefined;
  private readonly mayWarn = sparingly();

  constructor(
    private readonly post: (body: string) => Promise<PostFault | undefined>,
    private readonly log: Log,
  ) {}

  add(body: string): void {
    if (this.waiting.push({ body, refusals: 0 }) > MOST_WAITING) {
      this.waiting.shift();
      this.log.warn("too many alerts wait for their receiver; the oldest is dropped");
    }
    this.sending ??= this.sendAll();
  }

  /** For a new receiver, which has not failed yet. */
  retryNow(): void {
    this.failures = 0;
    this.fault = undefined;
    this.wake.abort();
    this.wake = new AbortController();
  }

  clear(): void {
    this.waiting = [];
    this.retryNow();
  }

  problems(): Problem[] {
    if (this.fault === undefined) return [];
    const detail = `The --alert receiver: ${this.fault}. ${counted(this.waiting.length, "message")} waiting.`;
    return [{ key: ALERTS_FAILING, level: "warn", title: "Alerts cannot be delivered", detail }];
  }

  async close(): Promise<void> {
    if (this.sending && this.fault === undefined) await finishWithin(LAST_CHANCE_MS, this.sending);
    if (this.waiting.length > 0) this.log.warn("alerts were not delivered", { messages: this.waiting.length });
    this.clear();
  }

  private async sendAll(): Promise<void> {
    for (let message = this.waiting[0]; message; message = this.waiting[0]) {
      const { signal } = this.wake;
      const fault = await this.post(message.body);
      if (fault && signal.aborted) continue;
      this.fault = fault?.reason;
      const isHopeless = BAD_MESSAGE.has(fault?.status ?? 0) && ++message.refusals >= TRIES_OF_BAD_MESSAGE;
      if (fault && !isHopeless) {
        await pause(this.waitAfter(fault), signal);
        continue;
      }
      if (fault) this.log.warn("the alert receiver refused a message, which is dropped", { reason: fault.reason });
      else this.log.info("an alert was delivered");
      this.failures = 0;
      if (this.waiting[0] === message) this.waiting.shift();
    }
    this.sending = undefined;
  }

  private waitAfter({ reason, retryAfterMs = 0 }: PostFault): number {
    if (this.mayWarn()) this.log.warn("an alert could not be delivered, and will be tried again", { reason });
    return Math.max(retryAfterMs, Math.min(FIRST_RETRY_MS * 2 ** this.failures++, LONGEST_RETRY_MS));
  }
}
