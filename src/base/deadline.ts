/** A time-out that is set and cleared for every request. One timer outlives many of them, which is far cheaper. */
export class Deadline {
  private at = Number.POSITIVE_INFINITY;
  private timer: ReturnType<typeof setTimeout> | undefined;
  private firesAt = Number.POSITIVE_INFINITY;

  constructor(private readonly onExpiry: () => void) {}

  set(ms: number): void {
    this.at = performance.now() + ms;
    if (this.at < this.firesAt) this.arm(ms);
  }

  clear(): void {
    this.at = Number.POSITIVE_INFINITY;
  }

  stop(): void {
    this.clear();
    clearTimeout(this.timer);
    this.firesAt = Number.POSITIVE_INFINITY;
  }

  private arm(ms: number): void {
    clearTimeout(this.timer);
    this.firesAt = this.at;
    this.timer = setTimeout(() => {
      const left = this.at - performance.now();
      this.firesAt = Number.POSITIVE_INFINITY;
      if (left <= 0) this.onExpiry();
      else if (Number.isFinite(left)) this.arm(left);
    }, ms);
  }
}
