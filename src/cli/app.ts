import type { Config, Live } from "../config/config.ts";
import { Monitor } from "../pool/monitor.ts";
import { Pools } from "../pool/pools.ts";
import type { FetchHandler } from "../runtime/contract.ts";
import type { Log } from "../runtime/log.ts";
import { monotonicClock } from "../runtime/time.ts";
import type { Upstream } from "../runtime/upstream.ts";

export interface AppParts {
  live: Live;
  upstream: Upstream;
  log: Log;
}

/** Waypost without its listeners. */
export interface App {
  fetch: FetchHandler;
  close(): Promise<void>;
}

export async function startApp({ live, upstream, log }: AppParts): Promise<App> {
  const config: Config = live.current;
  const pools = new Pools();
  pools.apply(config.services);
  const monitor = new Monitor(pools, upstream, log);
  const { Redirector } = await import("../redirect/redirector.ts");
  const mode = new Redirector({ live, pools, upstream, log, clock: monotonicClock, random: Math.random });
  monitor.start();
  return {
    fetch: mode.fetch,
    async close() {
      monitor.stop();
      await mode.close();
      upstream.close();
    },
  };
}
