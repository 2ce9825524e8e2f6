import type { UpstreamResult } from "../../http/upstream.ts";
import type { Entry, NodeAnswer } from "../../queue/entry.ts";
import type { Progress } from "../../queue/recipient.ts";
import { Attempts, askedWait, statusOf } from "../delivery/attempts.ts";
import type { Deps } from "../deps.ts";
import { describeResult } from "../retry-rules.ts";
import type { ReplicaState } from "./replica-state.ts";
import type { Replication } from "./replication.ts";

/** How often a node that is waiting for the others' answers looks again. */
export const RECHECK_OTHERS_MS = 100;

/** A node's failure to take an entry. The other nodes' answers decide what becomes of the entry. */
export interface Rejection {
  reason: string;
  status: number | undefined;
  retryAfterMs: number;
  at: number;
  /** Set for a 4xx, after which the entry is not sent to this node again. */
  answer?: NodeAnswer | undefined;
}

/** The attempts to deliver one entry to one replica. The other replicas are told how they are going. */
export class ReplicaAttempts extends Attempts {
  /** Set while the node waits for the others' answers, instead of being sent the entry again. */
  pending: Rejection | undefined;
  /** A request went out and got no answer, so the node may have applied it. */
  wentUnanswered = false;

  constructor(
    deps: Deps,
    readonly replication: Replication,
    readonly consumer: string,
  ) {
    super(deps);
  }

  rejection(result: UpstreamResult): Rejection {
    const at = this.deps.clock();
    return { reason: describeResult(result), status: statusOf(result), retryAfterMs: askedWait(result), at };
  }

  deadLetterReason({ reason }: Rejection): string {
    return `${reason} from ${this.consumer}, and no node accepted it`;
  }

  /** Has the entry sent again after a back-off. */
  retry(entry: Entry, state: ReplicaState["state"], reason: string, retryAfterMs = 0): Progress {
    this.pending = undefined;
    this.announce(entry, state);
    return { wait: this.nextWait(retryAfterMs), reason };
  }

  announce({ seq }: Entry, state: ReplicaState["state"]): void {
    this.replication.peers.announce({
      standing: { consumer: this.consumer, seq, state, mayHaveIt: this.wentUnanswered },
    });
  }
}
