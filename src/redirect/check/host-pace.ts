const FIRST_GAP_MS = 50;
const LONGEST_GAP_MS = 10_000;
const LONGEST_PAUSE_MS = 10 * 60_000;
/** Each answer shortens the gap, so that about one check in seventy finds the limit again. */
const SPEED_UP = 0.99;
/** A rate limit lets some requests through. A host that has let none through for this long is simply failing. */
const LONGEST_BARE_503_MS = 3000;
const RECENTLY_MS = 1000;

export interface Refusal {
  fileId: string;
  sentAt: number;
  /** What its Retry-After asked for; 0 without one. */
  pauseMs: number;
  /** How long the slower pace lasts, unless the host refuses again. */
  lifetimeMs: number;
}

/** Slows the checks to a host that limits our rate: half as fast after each refusal, and a little faster after each answer. */
export class HostPace {
  private gap = 0;
  private nextAt = 0;
  private until = 0;
  private slowedAt = Number.NEGATIVE_INFINITY;
  private lastRefused: string | undefined;
  private answeredAt = Number.NEGATIVE_INFINITY;
  private bare503Since: number | undefined;

  /** Whether a check may go out now. If so, it takes the turn. */
  admit(now: number): boolean {
    if (now >= this.until) return true;
    if (now < this.nextAt) return false;
    this.nextAt = now + this.gap;
    return true;
  }

  answered(now: number): void {
    this.answeredAt = now;
    this.bare503Since = undefined;
    this.gap *= SPEED_UP;
  }

  /** Returns until when the host counts as limiting us. */
  refused({ fileId, sentAt, pauseMs, lifetimeMs }: Refusal, now: number): number {
    const isNewSpell = now >= this.until;
    if (isNewSpell) this.gap /= 4;
    // Checks that left at the old pace say nothing of the new one, and nor does one file that is always refused.
    if (isNewSpell || (sentAt > this.slowedAt && fileId !== this.lastRefused)) {
      this.gap = Math.min(Math.max(this.gap * 2, FIRST_GAP_MS), LONGEST_GAP_MS);
      this.slowedAt = now;
    }
    this.lastRefused = fileId;
    this.nextAt = Math.max(this.nextAt, now + Math.max(this.gap, Math.min(pauseMs, LONGEST_PAUSE_MS)));
    this.until = this.nextAt + lifetimeMs;
    return this.until;
  }

  /** nginx's rate limit answers 503 by default, with no Retry-After. So does a broken server, but also to a lone request. */
  takes503AsLimit(followsAnother: boolean, now: number): boolean {
    this.bare503Since ??= now;
    const isLimiting = now < this.until;
    const isBusy = followsAnother || isLimiting || now - this.answeredAt < RECENTLY_MS;
    return isBusy && now - this.bare503Since < LONGEST_BARE_503_MS;
  }

  /** Goes back to full speed, unless a Retry-After is still running. Returns whether it did. */
  reset(now: number): boolean {
    if (this.nextAt > now + this.gap) return false;
    this.until = 0;
    return true;
  }
}
