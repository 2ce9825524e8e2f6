import type { Log } from "../base/log.ts";
import type { Mutex } from "../base/mutex.ts";
import type { Live } from "../config/config.ts";
import type { Node } from "../pool/node.ts";
import type { NodeRegistry } from "../pool/node-registry.ts";
import type { Pools } from "../pool/pools.ts";
import type { Attempts } from "../proxy/sender.ts";
import type { Dispatcher } from "../queue/dispatcher.ts";
import type { Metric } from "../stats/metrics.ts";
import type { ProblemTracker } from "../status/tracker.ts";

/** What the admin API sees of the running mode. */
export interface ModeView {
  metrics(): Metric[] | Promise<Metric[]>;
  /** Both are absent in redirect mode. */
  dispatcher?: Dispatcher;
  attemptsOn?(node: Node): Attempts;
}

export interface AdminDeps {
  live: Live;
  pools: Pools;
  registry: NodeRegistry;
  mode: ModeView;
  problems: ProblemTracker;
  /** Whatever changes the set of nodes holds this lock. */
  nodeLock: Mutex;
  runtimeName: string;
  log: Log;
}
