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
  /** Redirects are served on web requests; the proxying modes need each request as it arrived. */
  front: { fetch: FetchHandler } | { handle: InboundHandler };
  addRoutes?(admin: AdminRouter): Promise<void>;
  close(): Promise<void>;
}
