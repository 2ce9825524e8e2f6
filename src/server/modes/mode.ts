import type { ModeView } from "../../admin/deps.ts";
import type { AdminRouter } from "../../admin/envelope.ts";
import type { Log } from "../../base/log.ts";
import type { Clock, Random } from "../../base/time.ts";
import type { Live } from "../../config/config.ts";
import type { InboundHandler } from "../../http/inbound.ts";
import type { FetchHandler } from "../../http/listener.ts";
import type { Upstream } from "../../http/upstream.ts";
import type { Pools } from "../../pool/pools.ts";
import type { ProblemSource } from "../../status/problem.ts";
import type { Storage } from "../storage/storage.ts";

export interface ModeDeps {
  live: Live;
  pools: Pools;
  storage: Storage;
  upstream: Upstream;
  log: Log;
  clock: Clock;
  random: Random;
}

export interface Mode extends ModeView, ProblemSource {
  /**
   * The public port's handler. Redirect mode takes a web `Request`; the proxying modes need the raw target and headers.
   */
  front: { fetch: FetchHandler } | { handle: InboundHandler };
  addRoutes?(admin: AdminRouter): Promise<void>;
  close(): Promise<void>;
}
