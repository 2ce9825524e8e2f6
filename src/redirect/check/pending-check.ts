import type { Gate } from "./host-limiter.ts";
import type { Verdict } from "./verdict.ts";

type Listener = (verdict: Verdict) => void;

/**
 * A file check that is out, shared by every request that wants its answer. It is no promise, because a promise would
 * hold on to every request that had given up on a silent mirror.
 */
export class Question {
  sentAt: number | undefined;
  /** The mirror has the file, and only the reference's size is awaited. */
  comparing = false;
  /** Only `explain` wants the answer. */
  quiet = true;
  private readonly listeners = new Set<Listener>();

  constructor(
    readonly askedAt: number,
    readonly gate: Gate,
  ) {}

  /** Since when the mirror has been silent on it. Waiting in a line that moves is not silence. */
  get silentSince(): number {
    return this.sentAt ?? Math.max(this.askedAt, this.gate.lastHeard);
  }

  /** Call it before any `await`, while the question is still out. Returns the function that stops listening. */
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
