import type { Node } from "../../pool/node.ts";
import type { Delivery, Recipient } from "../../queue/recipient.ts";
import type { Deps } from "../deps.ts";
import { NodeDelivery } from "./node-delivery.ts";
import { ReplicaAttempts } from "./replica-attempts.ts";
import { nodeAt, type Replication } from "./replication.ts";

export function takesWrites({ health, config }: Node): boolean {
  return health.state === "up" && config.active && !config.maintenance;
}

/** Replicate mode's consumer for one node. Replicas stay alike only if each gets every write, in the same order. */
export class NodeRecipient implements Recipient {
  readonly concurrency = 1;
  readonly isSerial = true;
  readonly maxAge = undefined;

  constructor(
    private readonly consumer: string,
    private readonly deps: Deps,
    private readonly replication: Replication,
  ) {}

  get obstacle(): string | undefined {
    const node = nodeAt(this.deps, this.consumer);
    if (node && takesWrites(node)) return undefined;
    return node?.config.maintenance ? "the node is drained" : `the node is not up: ${node?.health.reason}`;
  }

  newDelivery(): Delivery {
    return new NodeDelivery(new ReplicaAttempts(this.deps, this.replication, this.consumer));
  }
}
