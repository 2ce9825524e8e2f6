import { discard } from "../../http/body.ts";
import { UpstreamFailure } from "../../http/upstream.ts";
import type { Node } from "../../pool/node.ts";
import type { Progress, Recipient } from "../../queue/delivery-worker.ts";
import type { Entry } from "../../queue/entry.ts";
import { type Deps, poolOf } from "../deps.ts";
import { deliveryOutcome, describeResult, MOST_5XX_TRIES } from "../retry-rules.ts";
import { askedWait, Delivery } from "./delivery.ts";

/** Proxy mode's one consumer: an entry goes to whichever node takes it. */
export class ClusterRecipient implements Recipient {
  /** Some node gave no answer in the last attempt, so the back-off should end as soon as one answers live traffic. */
  missesANode = false;
  private readonly delivery: Delivery;
  private readonly asked = new Set<Node>();
  private readonly refusing = new Set<Node>();
  /** A node's Retry-After holds back that node alone, until it is over or the node has been down and up again. */
  private readonly holds = new Map<Node, { until: number; since: number }>();

  constructor(private readonly deps: Deps) {
    this.delivery = new Delivery(deps);
  }

  get obstacle(): string | undefined {
    return poolOf(this.deps).serving.tiers.length > 0 ? undefined : "no node is up and in rotation";
  }

  abort(): void {
    this.delivery.abort();
  }

  async attempt(entry: Entry, advance: (status: number) => Promise<unknown>): Promise<Progress> {
    const { deps, delivery } = this;
    if (delivery.begin(entry)) for (const memory of [this.asked, this.refusing, this.holds]) memory.clear();
    const pool = poolOf(deps);
    const nodes = pool.serving.ranked;
    const left = new Set(nodes.filter((node) => this.heldFor(node) === 0));
    const pick = (): Node | undefined => deps.policy.pick(pool, deps.clock(), (node) => left.has(node));
    let reason = "the nodes asked for a pause with Retry-After";
    this.missesANode = false;
    for (let node = pick(); node; node = pick()) {
      left.delete(node);
      const result = await delivery.send(node, entry);
      const outcome = deliveryOutcome(result);
      this.asked.add(node);
      reason = `${describeResult(result)} from ${node.server}`;
      if (result instanceof UpstreamFailure) {
        if (result.kind === "aborted") break;
        this.missesANode = true;
        continue;
      }
      discard(result.body);
      if (outcome === "delivered") {
        await delivery.responseEnded;
        await advance(result.status);
        return "done";
      }
      this.holds.set(node, { until: deps.clock() + askedWait(result), since: node.since });
      if (outcome === "refused" && this.shouldGiveUp(node, nodes) && (await delivery.deadLetter(entry, reason)))
        return "done";
    }
    const soonest = nodes.length > 0 ? Math.min(...nodes.map((node) => this.heldFor(node))) : 0;
    return { wait: delivery.nextWait(Math.ceil(soonest)), reason };
  }

  private heldFor(node: Node): number {
    const hold = this.holds.get(node);
    return hold?.since === node.since ? Math.max(0, hold.until - this.deps.clock()) : 0;
  }

  /** Notes a refusal, and says whether it is time to give up on the entry. */
  private shouldGiveUp(refuser: Node, serving: readonly Node[]): boolean {
    const { delivery, asked, refusing } = this;
    refusing.add(refuser);
    if (++delivery.refusals < MOST_5XX_TRIES || !serving.every((node) => asked.has(node))) return false;
    return delivery.mayDecideAlone || poolOf(this.deps).nodes.every((node) => refusing.has(node) || !node.inRotation);
  }
}
