import type { Log } from "../base/log.ts";
import type { Clock, Random } from "../base/time.ts";
import { checkDeadline, type Live } from "../config/config.ts";
import type { Reply } from "../http/inbound.ts";
import type { Node } from "../pool/node.ts";
import type { Filter, Policy } from "../pool/policy.ts";
import type { Pool } from "../pool/pool.ts";
import type { Pools } from "../pool/pools.ts";
import type { Dispatcher } from "../queue/dispatcher.ts";
import type { QueueLog } from "../queue/log.ts";
import type { Metric } from "../stats/metrics.ts";
import type { DeadStreak } from "./delivery/dead-streak.ts";
import type { Intake } from "./delivery/intake.ts";
import type { Liveness } from "./delivery/liveness.ts";
import type { ProxyRequest } from "./proxy-request.ts";
import type { Sender } from "./sender.ts";

/** What proxy and replicate mode are both built from. */
export interface Deps {
  live: Live;
  pools: Pools;
  queue: QueueLog;
  intake: Intake;
  sender: Sender;
  liveness: Liveness;
  streak: DeadStreak;
  policy: Policy;
  log: Log;
  clock: Clock;
  random: Random;
}

/** Proxy or replicate mode, behind the gateway. */
export interface Strategy {
  readonly dispatcher: Dispatcher;
  start(): Promise<void>;
  serve(request: ProxyRequest): Promise<Reply>;
  metrics(): Metric[];
  close(): Promise<void>;
}

/** These modes serve exactly one service. */
export function poolOf({ pools }: Pick<Deps, "pools">): Pool {
  return pools.all[0] as Pool;
}

/** A request that comes right after start-up waits for the first pings. */
export async function untilPinged(deps: Deps): Promise<void> {
  const isKnown = (): boolean => poolOf(deps).serving.tiers.length > 0 || poolOf(deps).awaited.length === 0;
  await deps.pools.until(isKnown, checkDeadline(poolOf(deps).options));
}

const REFUSED_RETRY_GAP_MS = 100;

/** A serving node; failing that, one last seen refusing connections, which costs no time to try and may be back. */
export function pickLive({ policy, clock }: Deps, pool: Pool, allowed: Filter): Node | undefined {
  const now = clock();
  const isWorthTrying: Filter = (node) =>
    node.health.refused && node.inRotation && (node.errors === 0 || now - node.triedAt > REFUSED_RETRY_GAP_MS);
  return policy.pick(pool, now, allowed) ?? pool.nodes.find((node) => isWorthTrying(node) && allowed(node));
}
