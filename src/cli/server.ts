import { checkDeadline, type Live } from "../config/config.ts";
import { detectRuntime } from "../runtime/detect.ts";
import type { Log } from "../runtime/log.ts";
import { VERSION } from "../runtime/version.ts";
import { startApp } from "./app.ts";
import { addressOf, listenOrExplain } from "./listen.ts";
import { createUpstream } from "./upstream.ts";

const GRACE = 20_000;

export interface Server {
  port: number;
  /** Finishes open requests, for up to 20 s, and then stops everything. */
  stop(): Promise<void>;
}

/** Starts the app behind its listeners. */
export async function startServer(live: Live, log: Log): Promise<Server> {
  const config = live.current;
  const { host, port, mode } = config;
  const runtime = await detectRuntime();
  const app = await startApp({ live, upstream: createUpstream(config), log });
  try {
    // Bun's idle clock also runs while a request waits for its file check.
    const longestWait = Math.max(...config.services.map(({ options }) => checkDeadline(options))) + 5000;
    const idleTimeout = config.idleTimeout && Math.max(config.idleTimeout, longestWait);
    const front = await listenOrExplain("--", { host, port, idleTimeout }, (options) =>
      runtime.listen(options, app.fetch),
    );
    log.info("listening", { address: addressOf(host, front.port), mode, version: VERSION });
    return {
      port: front.port,
      async stop() {
        await front.stop(GRACE);
        await app.close();
      },
    };
  } catch (error) {
    await app.close();
    throw error;
  }
}
