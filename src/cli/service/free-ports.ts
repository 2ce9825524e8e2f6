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

/** Tries the new config's ports before the restart, so that a port in use does not take a working service down. */
export async function requireFreePorts(next: Config): Promise<void> {
  let own: number[] = [];
  if (isInstalled() && isActive()) {
    // If the installed options no longer load, the service's ports are unknown. Skip the check, so that install can
    // mend it.
    const running = await loadRunning().catch(() => undefined);
    if (!running) return;
    own = listenersOf(running.config).map(({ port }) => port);
  }
  const runtime = await detectRuntime();
  for (const { flag, host, port } of listenersOf(next)) {
    // The restart will free a port that the service holds, so for that one test only the host, on any port.
    const options = { host, port: own.includes(port) ? 0 : port, idleTimeout: 0 };
    await (await listenForFetch(runtime, flag, options, () => Response.error())).stop(0);
  }
}
