import axios from "axios";
import * as z from "zod/mini";
import { pause, retryAfter } from "../../base/time.ts";
import { VERSION } from "../../base/version.ts";
import { Refusal } from "./errors.ts";

const REQUEST_TIMEOUT_MS = 30_000;
const MOST_ANSWER_BYTES = 1024 * 1024;
/** Let's Encrypt allows one address 20 nonces a second, in bursts of 10. */
const REQUEST_SPACING_MS = 100;
const MOST_TRIES = 4;
/** A busy authority that asks for no longer than this is waited for; otherwise the order fails, to be placed again. */
const LONGEST_BUSY_WAIT_MS = 10_000;
/** Let's Encrypt's longest limits are by the week. */
const LONGEST_RETRY_AFTER_MS = 7 * 86_400_000;
const BAD_NONCE = "urn:ietf:params:acme:error:badNonce";

const problemSchema = z.object({ type: z.optional(z.string()), detail: z.optional(z.string()) });
const directorySchema = z.object({ renewalInfo: z.optional(z.url({ protocol: /^https?$/ })) });

export interface Answer {
  status: number;
  headers: Record<string, unknown>;
  data: unknown;
}

function headerOf({ headers }: Answer, name: string): string | undefined {
  const value = headers[name];
  return typeof value === "string" ? value : undefined;
}

/** Carries every request to an ACME authority, one at a time, at a pace that keeps within its rate limits. */
export class Authority {
  /** The wait that the last answer asked for, in ms; 0 if none. */
  retryAfter = 0;
  private nonce: string | undefined;
  private nextSendAt = 0;

  constructor(
    readonly directory: string,
    readonly signal: AbortSignal,
  ) {}

  /** The nonce that came with the last answer, which saves asking for one. */
  takeNonce(): string | undefined {
    const { nonce } = this;
    this.nonce = undefined;
    return nonce;
  }

  /** Where the authority publishes renewal windows, if it does. */
  async renewalInfoUrl(): Promise<string | undefined> {
    return directorySchema.safeParse((await this.send(this.directory)).data).data?.renewalInfo;
  }

  /** Throws a Refusal for an error status, but for a refused nonce, which the caller mends by signing again. */
  async send(url: string, method = "get", data?: unknown): Promise<Answer> {
    for (let tries = 1; ; tries++) {
      const answer = await this.sendOnce(url, method, data);
      const { status } = answer;
      const problem = problemSchema.safeParse(answer.data).data;
      this.retryAfter = retryAfter(headerOf(answer, "retry-after"), Date.now(), LONGEST_RETRY_AFTER_MS);
      this.nonce = status < 400 ? headerOf(answer, "replay-nonce") : undefined;
      if (status < 400 || (status === 400 && problem?.type === BAD_NONCE)) return answer;
      const isBusy = status === 429 || status === 503;
      if (!isBusy || tries === MOST_TRIES || this.retryAfter > LONGEST_BUSY_WAIT_MS) {
        throw new Refusal(status, problem?.detail, this.retryAfter);
      }
      await pause(this.retryAfter || 500 * 2 ** tries, this.signal);
    }
  }

  private async sendOnce(url: string, method: string, data: unknown): Promise<Answer> {
    const { signal } = this;
    await pause(Math.max(0, this.nextSendAt - performance.now()), signal);
    signal.throwIfAborted();
    this.nextSendAt = performance.now() + REQUEST_SPACING_MS;
    // Not fetch: on Deno it refuses a private authority's self-signed certificate, even one that it is told to trust.
    return axios.request({
      adapter: "http",
      url,
      method,
      data,
      signal,
      headers: { "Content-Type": "application/jose+json", "User-Agent": `waypost/${VERSION}` },
      timeout: REQUEST_TIMEOUT_MS,
      maxContentLength: MOST_ANSWER_BYTES,
      validateStatus: null,
    });
  }
}
