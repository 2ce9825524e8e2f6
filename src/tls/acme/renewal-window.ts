import { codeOf, messageOf } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import type { Certificate } from "../../http/listener.ts";
import { validityOf } from "../pair.ts";
import { Authority } from "./authority.ts";
import { Refusal } from "./errors.ts";
import { fetchSuggestion } from "./renewal-info.ts";
import { retryDelay, windowCheckDelay } from "./schedule.ts";

/** What the authority last said about when to renew one certificate, and when to ask it again. */
export class RenewalWindow {
  /** In Unix ms. Undefined while the authority has suggested no time. */
  renewAt: number | undefined;
  nextCheckAt = 0;
  private failures = 0;

  constructor(
    private readonly certificate: Certificate,
    private readonly log: Log,
  ) {}

  /** A failure is only logged: the last window holds, or else the usual schedule. */
  async checkIfDue(directory: string, signal: AbortSignal): Promise<void> {
    if (Date.now() < this.nextCheckAt) return;
    const authority = new Authority(directory, signal);
    const validity = validityOf(this.certificate);
    let wait: number;
    try {
      const suggestion = await fetchSuggestion(authority, this.certificate.cert);
      if (suggestion && suggestion.renewAt !== this.renewAt) {
        const at = new Date(suggestion.renewAt).toISOString();
        this.log.info("the authority suggests a time to renew", { at, why: suggestion.explanation });
      }
      this.renewAt = suggestion?.renewAt;
      this.failures = 0;
      wait = authority.retryAfter;
    } catch (error) {
      signal.throwIfAborted();
      if (++this.failures === 1) {
        this.log.warn("cannot read the authority's renewal window", { reason: messageOf(error) || codeOf(error) });
      }
      wait = Math.max(retryDelay(this.failures, validity), error instanceof Refusal ? error.retryAfter : 0);
    }
    this.nextCheckAt = Date.now() + windowCheckDelay(wait, validity);
  }
}
