import { whyUnsupported } from "./runtime/requirements.ts";
import { embed } from "./server/embed.ts";

// The types here import nothing, so that the package's declarations are this one file.

/** The keys and values of the native config file. */
export interface WaypostConfig {
  mode?: "redirect" | "proxy" | "replicate";
  nodes?: string | readonly (string | object)[];
  services?: Record<string, string | object>;
  /** The folder of the queue. Proxy and replicate modes need it, or `nats`. */
  data?: string;
  [key: string]: unknown;
}

export interface WaypostOptions {
  /** Sends all that Waypost sends: pings, file checks, stats and proxied requests. It must follow no redirect. */
  fetch?: (request: Request) => Response | Promise<Response>;
  /** Takes each log line, in place of standard error. */
  log?: (line: string) => void;
}

export interface Waypost {
  /** `clientAddress` is the IP address of the other end of the connection. */
  fetch: (request: Request, clientAddress?: string) => Promise<Response>;
  /** Finishes open requests, for up to 20 s, and then stops everything. */
  close: () => Promise<void>;
}

/** Starts Waypost with no listener of its own. Rejects with an error that lists every fault in `config`. */
export function createWaypost(config: WaypostConfig, options: WaypostOptions = {}): Promise<Waypost> {
  const fault = whyUnsupported();
  return fault ? Promise.reject(new Error(fault)) : embed(config, options.fetch, options.log);
}
