const MOST_IN_FLIGHT = 16;
const MOST_WAITING = 1024;
/** Six round trips of work. */
const SHORT_QUEUE = 6 * MOST_IN_FLIGHT;

/**
 * Bounds the checks in flight to one host. A short queue is served in order, so that a burst starves nobody. In a long
 * one the newest goes first: under a flood, serving the oldest would make every listener wait out the whole queue.
 */
export class HostLimiter {
  inFlight = 0;
  private readonly waiting: ((entered: boolean) => void)[] = [];
  /** When a check last came back. */
  lastAnswerAt = Number.NEGATIVE_INFINITY;

  /** Resolves to false for a check that newer ones push out of the queue. After true, call `leave`. */
  enter(): Promise<boolean> {
    if (this.inFlight < MOST_IN_FLIGHT) {
      this.inFlight++;
      return Promise.resolve(true);
    }
    if (this.waiting.length >= MOST_WAITING) this.waiting.shift()?.(false);
    return new Promise((resolve) => this.waiting.push(resolve));
  }

  leave(): void {
    const next = this.waiting.length > SHORT_QUEUE ? this.waiting.pop() : this.waiting.shift();
    if (next) next(true);
    else this.inFlight--;
  }
}
