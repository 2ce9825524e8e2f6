import type { Log } from "../../../base/log.ts";
import type { Clock } from "../../../base/time.ts";
import type { Live } from "../../../config/config.ts";
import type { Pools } from "../../../pool/pools.ts";

export interface PublicStatusDeps {
  live: Live;
  pools: Pools;
  log: Log;
  clock: Clock;
}

export function hasStatusPage(pools: Pools): boolean {
  return pools.all.some(({ options }) => options.statusPage);
}
