import { checkDeadline } from "../../config/config.ts";
import type { ServiceOptions } from "../../config/options/index.ts";
import type { Source } from "../../pool/source.ts";
import type { Verdict } from "./verdict.ts";

const SHORTEST_SILENCE_MS = 300;
const SHORTEST_LAST_CHANCE_MS = 1000;
const TIMES_THE_USUAL = 2;
/** The rest of `--timeout` is left for another mirror. */
const MOST_OF_THE_DEADLINE = 0.8;

/** How long a source may take over a check before it counts as silent. */
export function silenceLimit({ facts }: Source, options: ServiceOptions): number {
  const own = (facts.times.usualWithHandshake ?? 0) * TIMES_THE_USUAL;
  return Math.max(SHORTEST_SILENCE_MS, Math.min(own, checkDeadline(options) * MOST_OF_THE_DEADLINE));
}

type Listener = (verdict: Verdict) => void;

/**
 * A file check that is out, shared by every request that wants its answer. It is no promise, because a promise would
 * keep alive every request that had given up on a silent mirror.
 */
export class PendingCheck {
  /** `queued` behind other checks of that host, `sent`, or `comparing` a copy that the mirror has with the reference. */
  stage: "queued" | "sent" | "comparing" = "queued";
  private sentAt: number | undefined;
  private readonly listeners = new Set<Listener>();

  constructor(
    readonly askedAt: number,
    /** After this much silence, the next mirror is asked as well. */
    readonly silenceMs: number,
    /** When any check of that host last came back, which tells a long queue from a hung mirror. */
    readonly host: { readonly lastAnswerAt: number },
  ) {}

  /** Since when the mirror has been silent on it. Waiting in a queue that moves is not silence. */
  get silentSince(): number {
    return this.sentAt ?? Math.max(this.askedAt, this.host.lastAnswerAt);
  }

  /** How long it is worth waiting for when what comes next is worse, such as the failback. */
  get lastChanceMs(): number {
    return Math.max(this.silenceMs, SHORTEST_LAST_CHANCE_MS);
  }

  markSent(now: number): void {
    this.stage = "sent";
    this.sentAt = now;
  }

  /** Call it before any `await`, while the check is still out. Returns the function that stops listening. */
  listen(listener: Listener): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  /** The verdict, or undefined if it does not come in `ms`. Call it before any `await`. */
  within(ms: number): Promise<Verdict | undefined> {
    return new Promise((resolve) => {
      const finish = (verdict?: Verdict): void => {
        clearTimeout(timer);
        stop();
        resolve(verdict);
      };
      const stop = this.listen(finish);
      const timer = setTimeout(() => finish(), ms);
    });
  }

  settle(verdict: Verdict): void {
    for (const listener of this.listeners) listener(verdict);
  }
}
