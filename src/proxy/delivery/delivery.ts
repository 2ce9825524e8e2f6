import { backoff, retryAfter } from "../../base/time.ts";
import { checkDeadline } from "../../config/config.ts";
import { seeThrough } from "../../http/body.ts";
import { headerValue } from "../../http/headers.ts";
import { type Exchange, UpstreamFailure, type UpstreamResult } from "../../http/upstream.ts";
import { pathOf } from "../../http/url.ts";
import type { Node } from "../../pool/node.ts";
import type { Entry } from "../../queue/entry.ts";
import { type Deps, poolOf } from "../deps.ts";
import { deliveryOutcome } from "../retry-rules.ts";

const MOST_DEAD_IN_A_ROW = 2;

/** One consumer's attempts at its head: what both modes' recipients have in common. */
export class Delivery {
  /** Failed attempts at the current head, and how many of them were answered with a 5xx that is no outage. */
  failures = 0;
  refusals = 0;
  /** A node may still be at work on an entry that it took, for as long as its response goes on. */
  responseEnded: Promise<void> | undefined;
  private deadInARow = 0;
  private seq = 0;
  private exchange: Exchange | undefined;

  constructor(private readonly deps: Deps) {}

  /** Returns true when `entry` is a new head. */
  begin(entry: Entry): boolean {
    if (entry.seq === this.seq) return false;
    this.seq = entry.seq;
    this.failures = 0;
    this.refusals = 0;
    return true;
  }

  async send(node: Node, entry: Entry): Promise<UpstreamResult> {
    const { deps } = this;
    this.exchange = deps.sender.send(poolOf(deps), node, entry, entry.body, this.failures > 0);
    const result = await this.exchange.result;
    // From here on the response may be a client's, and is no longer ours to abort.
    this.exchange = undefined;
    if (result instanceof UpstreamFailure || deliveryOutcome(result) !== "delivered") return result;
    this.deadInARow = 0;
    const { body, ended } = seeThrough(result.body, checkDeadline(poolOf(deps).options));
    this.responseEnded = ended;
    return ended ? { ...result, body } : result;
  }

  abort(): void {
    this.exchange?.abort();
  }

  /** Counts a failed attempt, and gives the time until the next. */
  nextWait(asked: number): number {
    return Math.max(asked, backoff(this.failures++, this.deps.random));
  }

  /** False after several dead letters in a row: the node may be sick, so nodes that are away must be asked too. */
  get mayDecideAlone(): boolean {
    return this.deadInARow < MOST_DEAD_IN_A_ROW;
  }

  async deadLetter(entry: Entry, reason: string): Promise<boolean> {
    if (!(await this.deps.queue.deadLetter(entry.seq, reason))) return false;
    this.deadInARow++;
    const { id, method, target } = entry;
    this.deps.log.warn("an entry moved to the dead letters", { id, method, path: pathOf(target), reason });
    return true;
  }
}

export function askedWait(result: UpstreamResult): number {
  return result instanceof UpstreamFailure ? 0 : retryAfter(headerValue(result.headers, "retry-after"), Date.now());
}
