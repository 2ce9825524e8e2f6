import type { AdminRouter } from "../admin/envelope.ts";
import { type Config, dataFolder, type Live } from "../config/config.ts";
import { FileChanges, MemoryChanges } from "../pool/change-stores.ts";
import { Monitor } from "../pool/monitor.ts";
import { Pools } from "../pool/pools.ts";
import { Roster } from "../pool/roster.ts";
import type { Log } from "../runtime/log.ts";
import { monotonicClock } from "../runtime/time.ts";
import { Turns } from "../runtime/turns.ts";
import type { Upstream } from "../runtime/upstream.ts";
import type { Mode, ModeParts } from "./modes/mode.ts";

export interface AppParts {
  live: Live;
  upstream: Upstream;
  log: Log;
}

/** Waypost without its listeners. */
export interface App {
  front: Mode["front"];
  createAdmin(runtimeName: string): Promise<AdminRouter>;
  /** Puts a new config in force. Nodes that stay keep their health, cache and queue. */
  adopt(config: Config): Promise<void>;
  close(): Promise<void>;
}

async function startMode(parts: ModeParts): Promise<Mode> {
  if (parts.live.current.mode === "redirect") return (await import("./modes/redirect.ts")).startRedirecting(parts);
  return (await import("./modes/proxy.ts")).startProxying(parts);
}

export async function startApp({ live, upstream, log }: AppParts): Promise<App> {
  const config = live.current;
  const pools = new Pools();
  const keepsData = config.data !== undefined || config.mode !== "redirect";
  const roster = new Roster(live, pools, keepsData ? new FileChanges(dataFolder(config)) : new MemoryChanges(), log);
  await roster.adopt(config);
  const mode = await startMode({ live, pools, upstream, log, clock: monotonicClock, random: Math.random });
  const monitor = new Monitor(pools, upstream, log);
  const nodeTurns = new Turns();
  monitor.start();
  return {
    front: mode.front,
    async createAdmin(runtimeName) {
      const { createAdmin } = await import("../admin/admin.ts");
      const admin = createAdmin({ live, pools, roster, mode, nodeTurns, runtimeName, log });
      await mode.addRoutes?.(admin);
      return admin;
    },
    adopt: (next) =>
      nodeTurns.take(async () => {
        await roster.adopt(next);
        await mode.dispatcher?.reconcile();
      }),
    async close() {
      monitor.stop();
      await mode.close();
      upstream.close();
    },
  };
}
