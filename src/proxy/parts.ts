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
import type { Call } from "./call.ts";
import type { Intake } from "./intake.ts";
import type { Sender } from "./sender.ts";

/** What proxy and replicate mode are both built from. */
export interface Parts {
  live: Live;
  pools: Pools;
  queue: QueueLog;
  intake: Intake;
  sender: Sender;
  policy: Policy;
  log: Log;
  clock: Clock;
  random: Random;
}

/** Proxy or replicate mode, behind the gateway. */
export interface Strategy {
  readonly dispatcher: Dispatcher;
  start(): Promise<void>;
  serve(call: Call): Promise<Reply>;
  metrics(): Metric[];
  close(): Promise<void>;
}

/** These modes serve exactly one service. */
export function poolOf({ pools }: Pick<Parts, "pools">): Pool {
  return pools.all[0] as Pool;
}

/** A request that comes right after start-up waits for the first pings. */
export async function untilPinged(parts: Parts): Promise<void> {
  const isKnown = (): boolean => poolOf(parts).lineup.tiers.length > 0 || poolOf(parts).awaited.length === 0;
  await parts.pools.until(isKnown, checkDeadline(poolOf(parts).options));
}

const REFUSAL_BELIEVED = 100;

/** A serving node; failing that, one last seen refusing connections, which costs no time to try and may be back. */
export function pickLive({ policy, clock }: Parts, pool: Pool, allowed: Filter): Node | undefined {
  const now = clock();
  const isWorthTrying: Filter = (node) =>
    node.health.refused && node.inRotation && (node.errors === 0 || now - node.triedAt > REFUSAL_BELIEVED);
  return policy.pick(pool, now, allowed) ?? pool.nodes.find((node) => isWorthTrying(node) && allowed(node));
}
