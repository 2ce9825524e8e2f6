import type { Config } from "../../config/config.ts";
import { detectRuntime } from "../../runtime/detect.ts";
import { listenForFetch } from "../../server/listen.ts";
import { adminPortOf } from "./copies.ts";
import { loadRunning } from "./started.ts";
import { isActive, isInstalled } from "./system.ts";

function listenersOf(config: Config) {
  const { host, port, apiHost, acmeDomains, acmeHttpPort } = config;
  return [
    { flag: "--", host, port } as const,
    { flag: "--api-", host: apiHost, port: adminPortOf(config) } as const,
    ...(acmeDomains ? [{ flag: "--acme-http-", host, port: acmeHttpPort } as const] : []),
  ];
}

/** Fails while a working service is still up, if its successor could not listen. */
export async function requireFreePorts(next: Config): Promise<void> {
  let own: number[] = [];
  if (isInstalled() && isActive()) {
    // An install must be able to replace options that no longer load.
    const running = await loadRunning().catch(() => undefined);
    if (!running) return;
    own = listenersOf(running.config).map(({ port }) => port);
  }
  const runtime = await detectRuntime();
  for (const { flag, host, port } of listenersOf(next)) {
    // The restart frees the service's own ports, so there only the address is tried.
    const options = { host, port: own.includes(port) ? 0 : port, idleTimeout: 0 };
    await (await listenForFetch(runtime, flag, options, () => Response.error())).stop(0);
  }
}
