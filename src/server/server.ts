import { addReloadRoute, type ReloadOutcome } from "../admin/reload-route.ts";
import { OperatorError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import type { Config, Live } from "../config/config.ts";
import type { Loaded } from "../config/load.ts";
import type { Listener } from "../http/listener.ts";
import { GRACE } from "../http/listener.ts";
import type { Runtime } from "../runtime/contract.ts";
import { detectRuntime } from "../runtime/detect.ts";
import { type App, startApp } from "./app.ts";
import { addressOf, listenForFetch } from "./listen.ts";
import { PublicPorts } from "./public-ports.ts";
import { Reloader } from "./reload.ts";
import { createUpstream } from "./upstream.ts";

const ADMIN_IDLE_TIMEOUT_MS = 60_000;

export interface Server {
  port: number;
  apiPort: number | undefined;
  /** Rejects if a port that had to wait for its certificate cannot be opened. */
  failed: Promise<never>;
  reload(): Promise<ReloadOutcome>;
  /** Finishes open requests, for up to 20 s, and then stops everything. */
  stop(): Promise<void>;
}

async function listenForAdmin(
  app: App,
  { apiHost, apiPort, reusePort }: Config,
  runtime: Runtime,
  reload: Server["reload"],
): Promise<Listener | undefined> {
  if (apiPort === undefined) return undefined;
  const admin = await app.createAdmin(runtime.name);
  addReloadRoute(admin, reload);
  const options = { host: apiHost, port: apiPort, reusePort, idleTimeout: ADMIN_IDLE_TIMEOUT_MS };
  return listenForFetch(runtime, "--api-", options, (request) => admin.fetch(request));
}

function nothingToLoad(): never {
  throw new OperatorError("this server has no settings to read again");
}

/** Starts the app behind its listeners. `load` reads the settings for a reload. */
export async function startServer(live: Live, log: Log, load: () => Promise<Loaded> = nothingToLoad): Promise<Server> {
  const config = live.current;
  const runtime = await detectRuntime();
  const reloader = new Reloader(live, load, log);
  const ports = new PublicPorts(live, runtime, reloader.log);
  await ports.loadCertificates();
  const problemSources = ports.certificates
    ? [(await import("../status/certificate.ts")).certificateStatus(ports.certificates)]
    : [];
  const app = await startApp({ live, upstream: createUpstream(config), log: reloader.log, problemSources });
  const reload = (): Promise<ReloadOutcome> => reloader.reload(app, ports.certificates);
  const failure = Promise.withResolvers<never>();
  let admin: Listener | undefined;
  const stop = async (): Promise<void> => {
    await Promise.all([reloader.close(), admin?.stop(GRACE), ports.stop(GRACE)]);
    await Promise.all([app.close(), ports.accessLog.close()]);
  };
  try {
    admin = await listenForAdmin(app, config, runtime, reload);
    if (admin) log.info("admin API listening", { address: addressOf(config.apiHost, admin.port) });
    await ports.open(app, failure.reject);
    return { port: ports.port, apiPort: admin?.port, failed: failure.promise, reload, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
