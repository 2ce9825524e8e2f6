import { backoff, monotonicClock as clock, pause, retryAfter } from "../../base/time.ts";
import { headerValue } from "../../http/headers.ts";
import type { ProbeResult } from "../../pool/probe.ts";
import { HostPace } from "../../redirect/check/host-pace.ts";
import { type Verdict, verdictOn } from "../../redirect/check/verdict.ts";

const LONGEST_RETRY_AFTER_MS = 60_000;
/** How long a host may refuse every request before it is given up on. */
const LONGEST_REFUSING_MS = 20_000;
const MOST_REFUSALS_OF_ONE_REQUEST = 9;
const MOST_FAILURES_IN_A_ROW = 8;
const RETRY_FAILURE_AFTER_MS = 500;
const POLL_MS = 20;

/** Sends requests to one host at the pace that it allows, repeats those that it refuses, and knows when to give up. */
export class PoliteHost {
  private readonly pace = new HostPace();
  private inFlight = 0;
  private failuresInARow = 0;
  private refusingSince: number | undefined;
  /** What stands for its answers once it has been given up on, and when it may be asked again. */
  private givenUp: { verdict: Verdict; until: number } | undefined;

  /** Gives a host that was given up on another chance, unless its Retry-After is still running. */
  beginRound(): void {
    if (this.givenUp && clock() < this.givenUp.until) return;
    [this.givenUp, this.refusingSince, this.failuresInARow] = [undefined, undefined, 0];
  }

  async ask(fileId: string, send: () => Promise<ProbeResult>): Promise<Verdict> {
    for (let [refusals, failures] = [0, 0]; ; ) {
      while (!this.givenUp && !this.pace.admit(clock())) await pause(POLL_MS);
      if (this.givenUp) return this.givenUp.verdict;
      const verdict = await this.sendOnce(fileId, send);
      if (verdict.finding === "has" || verdict.finding === "lacks" || this.givenUp) return verdict;
      const isLimited = verdict.finding === "limited";
      if (isLimited ? ++refusals === MOST_REFUSALS_OF_ONE_REQUEST : ++failures > 1) return verdict;
      await pause(isLimited ? backoff(refusals - 1, Math.random) : RETRY_FAILURE_AFTER_MS);
    }
  }

  private async sendOnce(fileId: string, send: () => Promise<ProbeResult>): Promise<Verdict> {
    const sentAt = clock();
    this.inFlight++;
    const result = await send();
    const hasOthersOut = --this.inFlight > 0;
    const now = clock();
    const verdict = verdictOn(result, fileId);
    const { response } = result;
    const isLimited =
      verdict.finding === "limited" || (response?.status === 503 && this.pace.takes503AsLimit(hasOthersOut, now));
    if (response && isLimited) {
      const pauseMs = retryAfter(headerValue(response.headers, "retry-after"), Date.now());
      const limited: Verdict = { finding: "limited", reason: verdict.reason };
      this.pace.refused({ fileId, sentAt, pauseMs, lifetimeMs: LONGEST_RETRY_AFTER_MS }, now);
      this.refusingSince ??= now;
      if (pauseMs > LONGEST_RETRY_AFTER_MS || now - this.refusingSince > LONGEST_REFUSING_MS) {
        this.givenUp = { verdict: limited, until: now + pauseMs };
      }
      return limited;
    }
    if (response?.status === 503) this.pace.reset(now);
    if (verdict.finding === "has" || verdict.finding === "lacks") {
      this.pace.answered(now);
      this.refusingSince = undefined;
    }
    // A status, even a bad one, may be about that file alone.
    const isHostsFault = response ? response.status === 503 : result.failure !== undefined;
    this.failuresInARow = isHostsFault ? this.failuresInARow + 1 : 0;
    if (this.failuresInARow >= MOST_FAILURES_IN_A_ROW) this.givenUp ??= { verdict, until: now };
    return verdict;
  }
}
