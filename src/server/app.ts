import type { AdminRouter } from "../admin/envelope.ts";
import type { Log } from "../base/log.ts";
import { Mutex } from "../base/mutex.ts";
import { monotonicClock } from "../base/time.ts";
import type { Config, Live } from "../config/config.ts";
import type { Upstream } from "../http/upstream.ts";
import { Monitor } from "../pool/monitor.ts";
import { NodeRegistry } from "../pool/node-registry.ts";
import { Pools } from "../pool/pools.ts";
import type { Metric } from "../stats/metrics.ts";
import type { Alerts } from "../status/alerts/alerts.ts";
import type { ProblemSource } from "../status/problem.ts";
import { ProblemTracker } from "../status/tracker.ts";
import type { Mode, ModeDeps } from "./modes/mode.ts";
import { folderStorage } from "./storage/local.ts";
import type { Storage } from "./storage/storage.ts";

export interface AppDeps {
  live: Live;
  upstream: Upstream;
  log: Log;
  /** Parts outside the app that report problems, such as the certificates. */
  problemSources?: (ProblemSource & { metrics?(): Metric[] })[];
}

/** Waypost without its listeners. */
export interface App {
  front: Mode["front"];
  createAdmin(runtimeName: string): Promise<AdminRouter>;
  /** Puts a new config in force. Nodes that stay keep their health, cache and queue. */
  adopt(config: Config): Promise<void>;
  close(): Promise<void>;
}

async function startMode(deps: ModeDeps): Promise<Mode> {
  if (deps.live.current.mode === "redirect") return (await import("./modes/redirect.ts")).startRedirecting(deps);
  return (await import("./modes/proxy.ts")).startProxying(deps);
}

async function openStorage(live: Live, log: Log): Promise<Storage> {
  const { nats } = live.current;
  return nats?.length ? (await import("./storage/nats.ts")).natsStorage(live, nats, log) : folderStorage(live, log);
}

export async function startApp({ live, upstream, log, problemSources = [] }: AppDeps): Promise<App> {
  const pools = new Pools();
  const storage = await openStorage(live, log);
  const registry = new NodeRegistry(live, pools, storage.changes, log);
  let mode: Mode;
  try {
    await registry.adopt(live.current);
    mode = await startMode({ live, pools, storage, upstream, log, clock: monotonicClock, random: Math.random });
  } catch (error) {
    await storage.close();
    throw error;
  }
  const monitor = new Monitor(pools, live.current.mode === "redirect", upstream, log);
  const nodeLock = new Mutex();
  const metrics = async (): Promise<Metric[]> => [
    ...(await mode.metrics()),
    ...storage.metrics(),
    ...problemSources.flatMap((source) => source.metrics?.() ?? []),
  ];
  let alerts: Alerts | undefined;
  const problems = new ProblemTracker({
    live,
    pools,
    metrics,
    dispatcher: mode.dispatcher,
    sources: [mode, storage, ...problemSources, { problems: () => alerts?.problems() ?? [] }],
    clock: monotonicClock,
  });
  const followAlerts = async (): Promise<void> => {
    if (!alerts && live.current.alert !== undefined) {
      const { Alerts } = await import("../status/alerts/alerts.ts");
      alerts = new Alerts({ live, pools, tracker: problems, upstream, log, clock: monotonicClock });
    }
    alerts?.follow();
  };
  await followAlerts();
  monitor.start();
  storage.changes.watch?.((changes) => {
    registry.apply(changes);
    mode.dispatcher?.follow();
  });
  return {
    front: mode.front,
    async createAdmin(runtimeName) {
      const { createAdmin } = await import("../admin/admin.ts");
      const view = { ...mode, metrics };
      const admin = createAdmin({ live, pools, registry, mode: view, problems, nodeLock, runtimeName, log });
      // Alerts look for themselves. With neither them nor the admin API, nothing is spent on the problems.
      problems.start();
      await mode.addRoutes?.(admin);
      return admin;
    },
    adopt: (next) =>
      nodeLock.run(async () => {
        await registry.adopt(next);
        await followAlerts();
        await mode.dispatcher?.reconcileEventually();
      }),
    async close() {
      monitor.stop();
      problems.stop();
      await Promise.all([alerts?.close(), mode.close()]);
      await storage.close();
      upstream.close();
    },
  };
}
