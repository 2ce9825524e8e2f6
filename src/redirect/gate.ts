const MOST_IN_FLIGHT = 16;
const MOST_WAITING = 1024;

/** Bounds the checks in flight to one host. The rest wait in a bounded line. */
export class Gate {
  private inFlight = 0;
  private readonly waiting: (() => void)[] = [];
  /** When a check last came back, which tells a long line from a dead host. */
  lastHeard = 0;

  get isIdle(): boolean {
    return this.inFlight === 0;
  }

  /** Resolves to false at once when the line is full. After true, call `leave`. An urgent check goes first. */
  enter(urgent: boolean): Promise<boolean> {
    if (this.inFlight < MOST_IN_FLIGHT) {
      this.inFlight++;
      return Promise.resolve(true);
    }
    if (this.waiting.length >= MOST_WAITING * (urgent ? 2 : 1)) return Promise.resolve(false);
    return new Promise((resolve) => this.waiting[urgent ? "unshift" : "push"](() => resolve(true)));
  }

  leave(): void {
    const next = this.waiting.shift();
    if (next) next();
    else this.inFlight--;
  }
}
