import type { Node } from "../../pool/node.ts";
import type { Progress, Recipient } from "../../queue/courier.ts";
import type { Entry } from "../../queue/entry.ts";
import { UpstreamFailure, type UpstreamResponse } from "../../runtime/upstream.ts";
import { askedWait, Delivery } from "../delivery.ts";
import { type Parts, poolOf } from "../parts.ts";
import { deliveryOutcome, describeResult, TRIES_BEFORE_BURIAL } from "../retry-rules.ts";
import type { Peers } from "./peers.ts";
import type { Standing } from "./standings.ts";

/** What a node's recipient needs to know of the other nodes and of the client. */
export interface Replication {
  peers: Peers;
  isAwaited(entry: Entry): boolean;
  /** Whether every other node that could take the entry has had its say. */
  othersHaveSpoken(consumer: string, seq: number, waitingFor: ReadonlySet<string>): boolean;
  onDivergence(entry: Entry, consumer: string, status: number, firstStatus: number): void;
}

const VERDICT_POLL = 100;

export function takesWrites({ health, config }: Node): boolean {
  return health.state === "up" && config.active && !config.maintenance;
}

/** Replicate mode's consumer for one node. */
export class NodeRecipient implements Recipient {
  private readonly delivery: Delivery;
  /** Set while the node has refused its head for good, and the entry's fate hangs on the other nodes. */
  private refusal: string | undefined;

  constructor(
    private readonly consumer: string,
    private readonly parts: Parts,
    private readonly replication: Replication,
  ) {
    this.delivery = new Delivery(parts);
  }

  get isReady(): boolean {
    const { node } = this;
    return node !== undefined && takesWrites(node);
  }

  abort(): void {
    this.delivery.abort();
  }

  async attempt(entry: Entry, advance: (status: number) => Promise<number | undefined>): Promise<Progress> {
    const { delivery, node } = this;
    if (delivery.begin(entry)) this.refusal = undefined;
    if (this.refusal !== undefined) return this.judge(entry, this.refusal, 0);
    if (!node) return { wait: VERDICT_POLL, reason: "the node is no longer configured" };

    this.announce(entry, "sending");
    const result = await delivery.send(node, entry);
    const reason = describeResult(result);
    if (result instanceof UpstreamFailure) {
      return this.retry(entry, result.maybeSent ? "failing" : "unreachable", reason, 0);
    }
    const outcome = deliveryOutcome(result);
    if (outcome === "delivered") return this.accept(entry, result, advance);
    if (outcome === "later") {
      result.body.cancel();
      return this.retry(entry, "failing", reason, askedWait(result));
    }
    const needed = this.replication.isAwaited(entry) ? 1 : TRIES_BEFORE_BURIAL;
    this.replication.peers.answer(entry, { id: entry.id, accepted: false, reply: result });
    if (++delivery.refusals < needed) return this.retry(entry, "failing", reason, askedWait(result));
    return this.judge(entry, reason, askedWait(result));
  }

  private get node(): Node | undefined {
    return poolOf(this.parts).nodes.find(({ server }) => server === this.consumer);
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
      this.replication.onDivergence(entry, this.consumer, status, first);
    }
    return "done";
  }

  /** A write that another node accepted must not be skipped here. One that none accepts must not block the queue. */
  private async judge(entry: Entry, reason: string, asked: number): Promise<Progress> {
    const { queue } = this.parts;
    const { consumer, replication } = this;
    const positions = await queue.positions();
    if ((await queue.firstAnswer(entry.seq)) !== undefined) {
      this.refusal = undefined;
      return this.retry(entry, "failing", `${reason}, to a write that another node accepted`, asked);
    }
    this.refusal = reason;
    this.announce(entry, "refusing");
    const waitingFor = new Set([...positions].filter(([, { seq }]) => seq < entry.seq).map(([name]) => name));
    if (!replication.othersHaveSpoken(consumer, entry.seq, waitingFor)) return { wait: VERDICT_POLL, reason };
    const isBuried = await this.delivery.bury(entry, `${reason} from ${consumer}, and no node accepted it`);
    if (!isBuried) return { wait: VERDICT_POLL, reason };
    replication.peers.announce({ buried: entry.id });
    return "done";
  }

  private retry(entry: Entry, state: Standing["state"], reason: string, asked: number): Progress {
    const wait = this.delivery.nextWait(asked);
    this.announce(entry, state);
    return { wait, reason };
  }

  private announce({ seq }: Entry, state: Standing["state"]): void {
    this.replication.peers.announce({
      standing: { consumer: this.consumer, seq, state, failures: this.delivery.failures },
    });
  }
}
