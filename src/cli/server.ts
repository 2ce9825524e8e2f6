import { type Config, checkDeadline, type Live } from "../config/config.ts";
import type { Listener, Runtime } from "../runtime/contract.ts";
import { detectRuntime } from "../runtime/detect.ts";
import type { Log } from "../runtime/log.ts";
import { VERSION } from "../runtime/version.ts";
import { type App, startApp } from "./app.ts";
import { addressOf, listenOrExplain } from "./listen.ts";
import { createUpstream } from "./upstream.ts";

const GRACE = 20_000;
const ADMIN_IDLE_TIMEOUT = 60_000;

export interface Server {
  port: number;
  apiPort: number | undefined;
  /** Finishes open requests, for up to 20 s, and then stops everything. */
  stop(): Promise<void>;
}

async function listenPublicly({ front }: App, config: Config, runtime: Runtime): Promise<Listener> {
  const { host, port, idleTimeout } = config;
  if ("handle" in front) {
    const { listenRaw } = await import("../runtime/server/listen-raw.ts");
    return listenOrExplain("--", { host, port, idleTimeout }, (options) => listenRaw(options, front.handle));
  }
  // Bun's idle clock also runs while a request waits for its file check.
  const longestWait = Math.max(...config.services.map(({ options }) => checkDeadline(options))) + 5000;
  const options = { host, port, idleTimeout: idleTimeout && Math.max(idleTimeout, longestWait) };
  return listenOrExplain("--", options, () => runtime.listen(options, front.fetch));
}

async function listenForAdmin(app: App, { apiHost, apiPort }: Config, runtime: Runtime): Promise<Listener | undefined> {
  if (apiPort === undefined) return undefined;
  const admin = await app.createAdmin(runtime.name);
  const options = { host: apiHost, port: apiPort, idleTimeout: ADMIN_IDLE_TIMEOUT };
  return listenOrExplain("--api-", options, () => runtime.listen(options, (request) => admin.fetch(request)));
}

/** Starts the app behind its listeners. */
export async function startServer(live: Live, log: Log): Promise<Server> {
  const config = live.current;
  const runtime = await detectRuntime();
  const app = await startApp({ live, upstream: createUpstream(config), log });
  const listeners: Listener[] = [];
  const stop = async (): Promise<void> => {
    await Promise.all(listeners.map((listener) => listener.stop(GRACE)));
    await app.close();
  };
  try {
    const admin = await listenForAdmin(app, config, runtime);
    if (admin) listeners.push(admin);
    const front = await listenPublicly(app, config, runtime);
    listeners.push(front);
    if (admin) log.info("admin API listening", { address: addressOf(config.apiHost, admin.port) });
    log.info("listening", { address: addressOf(config.host, front.port), mode: config.mode, version: VERSION });
    return { port: front.port, apiPort: admin?.port, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
