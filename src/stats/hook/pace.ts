import { backoff, type Clock, type Random } from "../../base/time.ts";

const MOST_OPEN = 16;
/** A POST that has failed before has its own back-off, and may be at fault itself, so the others wait only this long. */
const PAUSE_AFTER_REPEAT_MS = 100;
const LONGEST_PAUSE_WHILE_FLUSHING_MS = 250;
const LEAST_RATE = 10;
const RATE_REGAINED_AFTER_MS = 10_000;
const RATE_FORGOTTEN_AFTER_MS = 60_000;
/** Timers are coarse, so a POST that left this much late still makes up the time. */
const TIMER_SLACK_MS = 20;

export interface Failure {
  startedAt: number;
  /** The answer was 429. */
  isRateLimit: boolean;
  /** Its records are under suspicion from an earlier failure. */
  isRepeat: boolean;
  retryAfterMs: number;
}

/** Decides when the next POST may leave: after a back-off while the receiver fails, and within its rate limit. */
export class Pace {
  private resumeAt = 0;
  private failedAt = Number.NEGATIVE_INFINITY;
  private failuresInRow = 0;
  private isFailing = false;
  private isFlushing = false;
  /** When each POST of the last second was accepted. */
  private readonly acceptedAt: number[] = [];
  /** How many POSTs a second the receiver was taking when it last answered 429. */
  private limit = { rate: 0, at: Number.NEGATIVE_INFINITY };
  private turnAt = 0;

  constructor(
    private readonly clock: Clock,
    private readonly random: Random,
  ) {}

  get mostOpen(): number {
    return this.isFailing ? 1 : MOST_OPEN;
  }

  get nextAt(): number {
    return Math.max(this.resumeAt, this.turnAt);
  }

  /** From now on, no pause is long. */
  flush(): void {
    this.isFlushing = true;
    this.resumeAt = 0;
  }

  started(): void {
    const now = this.clock();
    this.turnAt = Math.max(this.turnAt, now - TIMER_SLACK_MS) + 1000 / this.rate(now);
  }

  answered(): void {
    this.isFailing = false;
    this.failuresInRow = 0;
    const now = this.clock();
    this.lastSecond(now).push(now);
  }

  failed({ startedAt, isRateLimit, isRepeat, retryAfterMs }: Failure): void {
    const now = this.clock();
    let pause = retryAfterMs;
    // POSTs that were open together fail together, and count as one failure.
    if (startedAt >= this.failedAt) {
      this.failedAt = now;
      pause = Math.max(pause, isRepeat ? PAUSE_AFTER_REPEAT_MS : backoff(this.failuresInRow++, this.random));
      if (isRateLimit) this.learnLimit(now);
    }
    this.isFailing = true;
    if (this.isFlushing) pause = Math.min(pause, LONGEST_PAUSE_WHILE_FLUSHING_MS);
    this.resumeAt = Math.max(this.resumeAt, now + pause);
  }

  /** The curve of TCP's CUBIC: a tenth under the limit at first, then close to it for long, then ever faster above it. */
  private rate(now: number): number {
    const elapsed = now - this.limit.at;
    if (elapsed > RATE_FORGOTTEN_AFTER_MS) return Number.POSITIVE_INFINITY;
    return this.limit.rate * (1 + 0.1 * (elapsed / RATE_REGAINED_AFTER_MS - 1) ** 3);
  }

  private learnLimit(now: number): void {
    const accepted = this.lastSecond(now);
    // With nothing accepted since the last 429, this one says nothing new about the rate.
    if (!accepted.some((at) => at > this.limit.at)) return;
    this.limit = { rate: Math.max(LEAST_RATE, Math.min(accepted.length, this.rate(now))), at: now };
  }

  private lastSecond(now: number): number[] {
    while ((this.acceptedAt[0] ?? now) < now - 1000) this.acceptedAt.shift();
    return this.acceptedAt;
  }
}
