import type { Fields } from "../../base/log.ts";
import { UpstreamFailure, type UpstreamResponse } from "../../http/upstream.ts";
import type { Node } from "../../pool/node.ts";
import type { Progress, Recipient } from "../../queue/delivery-worker.ts";
import type { Entry } from "../../queue/entry.ts";
import { askedWait, Delivery } from "../delivery/delivery.ts";
import { type Deps, poolOf } from "../deps.ts";
import { deliveryOutcome, describeResult, MOST_5XX_TRIES } from "../retry-rules.ts";
import type { Peers } from "./peers.ts";
import { type OtherReplica, type ReplicaState, tally } from "./replica-state.ts";

/** What a node's recipient needs to know of the other nodes and of the client. */
export interface Replication {
  peers: Peers;
  isAwaited(entry: Entry): boolean;
  /** The nodes other than `consumer` that have yet to get past the entry `seq`. */
  othersBefore(seq: number, consumer: string): Promise<OtherReplica[]>;
  onDivergence(entry: Entry, consumer: string, detail: Fields): void;
}

interface Refusal {
  reason: string;
  /** The wait that its Retry-After asked for. */
  asked: number;
  at: number;
}

const VERDICT_POLL_MS = 100;

export function takesWrites({ health, config }: Node): boolean {
  return health.state === "up" && config.active && !config.maintenance;
}

/** Replicate mode's consumer for one node. */
export class NodeRecipient implements Recipient {
  private readonly delivery: Delivery;
  /** Set once the node has used up its tries, while the other nodes' answers decide whether the entry is dead. */
  private refusal: Refusal | undefined;
  private mayHaveIt = false;

  constructor(
    private readonly consumer: string,
    private readonly deps: Deps,
    private readonly replication: Replication,
  ) {
    this.delivery = new Delivery(deps);
  }

  get obstacle(): string | undefined {
    const { node } = this;
    if (node && takesWrites(node)) return undefined;
    return node?.config.maintenance ? "the node is drained" : `the node is not up: ${node?.health.reason}`;
  }

  abort(): void {
    this.delivery.abort();
  }

  async attempt(entry: Entry, advance: (status: number) => Promise<number | undefined>): Promise<Progress> {
    const { delivery, node } = this;
    if (delivery.begin(entry)) {
      this.refusal = undefined;
      this.mayHaveIt = false;
    }
    if (this.refusal !== undefined) return this.judge(entry, this.refusal);
    if (!node) return { wait: VERDICT_POLL_MS, reason: "the node is no longer configured" };

    this.announce(entry, "sending");
    const result = await delivery.send(node, entry);
    const reason = describeResult(result);
    if (result instanceof UpstreamFailure) {
      this.mayHaveIt ||= result.maybeSent;
      return this.retry(entry, result.maybeSent ? "failing" : "unreachable", reason, 0);
    }
    const outcome = deliveryOutcome(result);
    if (outcome === "delivered") return this.accept(entry, result, advance);
    if (outcome === "later") {
      result.body.cancel();
      return this.retry(entry, "failing", reason, askedWait(result));
    }
    const needed = this.replication.isAwaited(entry) ? 1 : MOST_5XX_TRIES;
    this.replication.peers.answer(entry, { id: entry.id, accepted: false, reply: result });
    if (++delivery.refusals < needed) return this.retry(entry, "failing", reason, askedWait(result));
    return this.judge(entry, { reason, asked: askedWait(result), at: this.deps.clock() });
  }

  private get node(): Node | undefined {
    return poolOf(this.deps).nodes.find(({ server }) => server === this.consumer);
  }

  /** The cursor moves before the client hears, so that the client's next read finds this node up to date. */
  private async accept(
    entry: Entry,
    response: UpstreamResponse,
    advance: (status: number) => Promise<number | undefined>,
  ): Promise<Progress> {
    const { status } = response;
    const first = await advance(status);
    this.replication.peers.answer(entry, { id: entry.id, accepted: true, reply: response });
    if (first !== undefined && Math.floor(first / 100) !== Math.floor(status / 100)) {
      this.replication.onDivergence(entry, this.consumer, { status, other: first === 200 ? "2xx" : first });
    }
    await this.delivery.responseEnded;
    return "done";
  }

  /** A write that another node accepted must not be skipped here. One that none accepts must not block the queue. */
  private async judge(entry: Entry, refusal: Refusal): Promise<Progress> {
    const { consumer, replication, delivery, deps } = this;
    const { reason, asked } = refusal;
    const others = await replication.othersBefore(entry.seq, consumer);
    this.refusal = undefined;
    if ((await deps.queue.firstAnswer(entry.seq)) !== undefined) {
      return this.retry(entry, "failing", `${reason}, to a write that another node answered below 500`, asked);
    }
    const { awaited, unheard, mayHaveIt } = tally(others, entry.seq, deps.clock() - refusal.at);
    if (awaited.length === 0 && unheard.length > 0 && !delivery.mayDecideAlone && !replication.isAwaited(entry)) {
      return this.retry(
        entry,
        "refusing",
        `${reason}, to one write after another; waiting for ${unheard.join(", ")}`,
        asked,
      );
    }
    this.refusal = refusal;
    this.announce(entry, "refusing");
    if (awaited.length > 0)
      return { wait: VERDICT_POLL_MS, reason: `${reason}; waiting to hear from ${awaited.join(", ")}` };
    const isDead = await delivery.deadLetter(entry, `${reason} from ${consumer}, and no node accepted it`);
    if (!isDead) return { wait: VERDICT_POLL_MS, reason };
    replication.peers.announce({ buried: entry.id });
    for (const other of mayHaveIt) {
      replication.onDivergence(entry, other, { reason: "it gave no answer to a write that is now a dead letter" });
    }
    return "done";
  }

  private retry(entry: Entry, state: ReplicaState["state"], reason: string, asked: number): Progress {
    const wait = this.delivery.nextWait(asked);
    this.announce(entry, state);
    return { wait, reason };
  }

  private announce({ seq }: Entry, state: ReplicaState["state"]): void {
    this.replication.peers.announce({
      standing: { consumer: this.consumer, seq, state, mayHaveIt: this.mayHaveIt },
    });
  }
}
