import type { Node } from "../pool/node.ts";
import type { Progress, Recipient } from "../queue/courier.ts";
import type { Entry } from "../queue/entry.ts";
import { discard } from "../runtime/body.ts";
import { UpstreamFailure } from "../runtime/upstream.ts";
import { askedWait, Delivery } from "./delivery.ts";
import { type Parts, poolOf } from "./parts.ts";
import { deliveryOutcome, describeResult, TRIES_BEFORE_BURIAL } from "./retry-rules.ts";

/** Proxy mode's one consumer: an entry goes to whichever node takes it. */
export class ClusterRecipient implements Recipient {
  /** In the last round no node answered at all, so any sign of life is worth another. */
  heardNothing = false;
  private readonly delivery: Delivery;
  private readonly asked = new Set<Node>();

  constructor(private readonly parts: Parts) {
    this.delivery = new Delivery(parts);
  }

  get isReady(): boolean {
    return poolOf(this.parts).lineup.tiers.length > 0;
  }

  abort(): void {
    this.delivery.abort();
  }

  async attempt(entry: Entry, advance: (status: number) => Promise<unknown>): Promise<Progress> {
    const { parts, delivery } = this;
    if (delivery.begin(entry)) this.asked.clear();
    const nodes = [...parts.policy.order(poolOf(parts), parts.clock())];
    const askedWaits: number[] = [];
    let reason = "";
    this.heardNothing = false;
    for (const node of nodes) {
      const result = await delivery.send(node, entry);
      const outcome = deliveryOutcome(result);
      this.asked.add(node);
      reason = `${describeResult(result)} from ${node.server}`;
      if (result instanceof UpstreamFailure) {
        if (result.kind === "aborted") break;
        continue;
      }
      discard(result.body);
      askedWaits.push(askedWait(result));
      if (outcome === "delivered") {
        await advance(result.status);
        return "done";
      }
      if (outcome !== "refused" || ++delivery.refusals < TRIES_BEFORE_BURIAL) continue;
      if (nodes.every((other) => this.asked.has(other)) && (await delivery.bury(entry, reason))) return "done";
    }
    this.heardNothing = askedWaits.length === 0;
    return { wait: delivery.nextWait(this.heardNothing ? 0 : Math.min(...askedWaits)), reason };
  }
}
