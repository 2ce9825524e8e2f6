import type { ChangeStore } from "../../pool/changes.ts";
import type { Peers } from "../../proxy/replicate/peers.ts";
import type { QueueLog } from "../../queue/log.ts";
import type { Metric } from "../../stats/metrics.ts";
import type { ProblemSource } from "../../status/problem.ts";

/** Where the queue and node changes live: in `--data`, or in NATS. */
export interface Storage extends ProblemSource {
  changes: ChangeStore;
  openQueue(): Promise<QueueLog>;
  openPeers(): Promise<Peers>;
  metrics(): Metric[];
  close(): Promise<void>;
}
