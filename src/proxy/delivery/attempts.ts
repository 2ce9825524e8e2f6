import { backoff, retryAfter } from "../../base/time.ts";
import { checkDeadline } from "../../config/config.ts";
import { SLICE_BYTES } from "../../http/client/exchange.ts";
import { headerValue } from "../../http/headers.ts";
import { type Exchange, UpstreamFailure, type UpstreamResponse, type UpstreamResult } from "../../http/upstream.ts";
import { pathOf } from "../../http/url.ts";
import type { Node } from "../../pool/node.ts";
import { BodyFile } from "../../queue/bodies/body-file.ts";
import type { Cause, Entry } from "../../queue/entry.ts";
import { type Deps, poolOf } from "../deps.ts";
import { watchEnd } from "./response-end.ts";
import { deliveryTimeout, MOST_5XX_TRIES, mayHaveApplied, type Outcome, outcomeOf } from "./rules.ts";

export interface Attempt {
  result: UpstreamResult;
  outcome: Outcome;
  /** The response has gone to `onEarly`, and its body with it. */
  wasEarly?: boolean;
}

/** The attempts at one entry, and what they add up to. Both modes' deliveries are built on it. */
export class Attempts {
  /** Whether a node may have applied the entry, without saying that it did. */
  mayHaveArrived = false;
  /** How many answers were a 5xx that is no outage. */
  errors = 0;
  /** How many tries broke off at a node that was otherwise answering, and the last of them. */
  broken = 0;
  lastBroken: { node: Node; result: UpstreamResult } | undefined;
  /** The nodes behind both counts. */
  readonly failedOn = new Set<Node>();
  /** A node may still be at work on an entry that it took, for as long as its response goes on. */
  responseEnded: Promise<unknown> | undefined;
  private readonly unconfirmed = new Map<Node, { at: number; result: UpstreamResult }>();
  private firstFailedAt: number | undefined;
  private waits = 0;
  private exchange: Exchange | undefined;
  private isAborted = false;

  constructor(readonly deps: Deps) {}

  get hasErredEnough(): boolean {
    return this.errors >= MOST_5XX_TRIES;
  }

  get hasBrokenEnough(): boolean {
    const { maxTries } = this.deps.live.current;
    return maxTries > 0 && this.broken >= maxTries;
  }

  /** Whether a try broke off, and its node has yet to show that it answers anything else. */
  get hasUnconfirmed(): boolean {
    return this.unconfirmed.size > 0;
  }

  /** How long ago a node first failed on it, in ms. */
  get failingFor(): number {
    return this.deps.clock() - (this.firstFailedAt ?? Number.POSITIVE_INFINITY);
  }

  /** Call it before each round of sending, since `abort` holds for the rest of a round. */
  beginRound(): void {
    this.isAborted = false;
  }

  /** `onEarly` takes over a 2xx that streams during the upload, since the node may read on only as that is read. */
  async send(node: Node, entry: Entry, onEarly: (response: UpstreamResponse) => void): Promise<Attempt> {
    if (this.isAborted) return { result: new UpstreamFailure("aborted", "aborted", false), outcome: "outage" };
    const { sender, live, clock } = this.deps;
    const pool = poolOf(this.deps);
    const timeout = deliveryTimeout(live.current.deliveryTimeout, pool.options.timeout);
    this.exchange = sender.send(pool, node, entry, entry.body, this.waits > 0, timeout);
    let result = await this.exchange.result;
    let wasEarly = false;
    if (!(result instanceof UpstreamFailure) && isFinal(outcomeOf(entry.method, result))) {
      // Megabytes that have gone out may still lie in the network's buffers, and a slow node needs time to read them.
      const isLarge = (entry.body?.length ?? 0) > SLICE_BYTES;
      const { body, ended } = watchEnd(result, (isLarge && timeout) || checkDeadline(pool.options));
      this.responseEnded = ended;
      if (ended) result = { ...result, body };
      if (result.uploaded) {
        wasEarly = true;
        onEarly(result);
        result = (await result.uploaded) ?? brokenOff(await ended) ?? result;
      }
    }
    // From here on the response may be a client's, and is no longer ours to abort.
    this.exchange = undefined;
    const outcome = outcomeOf(entry.method, result);
    this.mayHaveArrived ||= mayHaveApplied(result);
    if (outcome === "error" || outcome === "broken") this.firstFailedAt ??= clock();
    if (outcome === "error") {
      this.errors++;
      this.failedOn.add(node);
    }
    // A kept connection can close just as it is used, through no fault of the request. That must not be its only try.
    const isExcused = result instanceof UpstreamFailure && result.kind === "stale" && live.current.maxTries === 1;
    if (outcome === "broken" && !isExcused) this.unconfirmed.set(node, { at: clock(), result });
    return { result, outcome, wasEarly };
  }

  /** Counts the broken tries whose nodes have answered since. True when that uses up `--max-tries`. */
  async confirmBroken(): Promise<boolean> {
    if (this.deps.live.current.maxTries === 0 || !this.hasUnconfirmed) return false;
    const before = this.broken;
    const confirm = async ([node, { at, result }]: [Node, { at: number; result: UpstreamResult }]): Promise<void> => {
      if (!(await this.deps.liveness.hasAnsweredSince(node, at))) return;
      this.unconfirmed.delete(node);
      this.failedOn.add(node);
      this.broken++;
      this.lastBroken = { node, result };
    };
    await Promise.all([...this.unconfirmed].map(confirm));
    return this.broken > before && this.hasBrokenEnough;
  }

  abort(): void {
    this.isAborted = true;
    this.exchange?.abort();
  }

  /** Counts a failed round, and gives the time until the next. */
  nextWait(asked = 0): number {
    return Math.max(asked, backoff(this.waits++, this.deps.random));
  }
}

function isFinal(outcome: Outcome): boolean {
  return outcome === "accepted" || outcome === "refused";
}

/** A node that said 2xx before it had the body, and then broke off, may never have read the end of it. */
function brokenOff(error: Error | undefined): UpstreamFailure | undefined {
  return error && new UpstreamFailure("broken", error.message, true);
}

export function askedWait(result: UpstreamResult): number {
  return result instanceof UpstreamFailure ? 0 : retryAfter(headerValue(result.headers, "retry-after"), Date.now());
}

export function statusOf(result: UpstreamResult): number | undefined {
  return result instanceof UpstreamFailure ? undefined : result.status;
}

/** Why an entry can never be sent. */
export function damageOf({ body }: Entry): Promise<string | undefined> | undefined {
  return body instanceof BodyFile ? body.damage() : undefined;
}

export function logDeadLetter({ log }: Deps, { id, method, target }: Entry, { reason }: Cause): void {
  log.warn("an entry moved to the dead letters", { id, method, path: pathOf(target), reason });
}
