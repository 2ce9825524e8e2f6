import { finishWithin } from "../base/time.ts";
import type { FetchHandler, ListenOptions } from "../http/listener.ts";
import { withPlainUrl } from "../http/url.ts";
import type { Runtime } from "./contract.ts";

interface DenoServer {
  addr: { port: number };
  shutdown(): Promise<void>;
}

declare const Deno: {
  version: { deno: string };
  serve(
    options: object,
    handler: (request: Request, info: { remoteAddr: { hostname: string } }) => Response | Promise<Response>,
  ): DenoServer;
};

const PLAIN_HOST = /^[\w.:[\]-]*$/;
const NEEDS_NORMALISING = /[^!-~]|\\|\/(?:\.|%2e)/i;

/** Deno pastes Host and target together as they came; this gives what Bun would. */
function normalised(request: Request): Request {
  const { url } = request;
  const host = request.headers.get("host") ?? "";
  if (PLAIN_HOST.test(host) && !NEEDS_NORMALISING.test(url)) return request;
  const hostStart = url.indexOf("//") + 2;
  const targetStart = url.indexOf("/", url.startsWith(host, hostStart) ? hostStart + host.length : hostStart);
  return withPlainUrl(request, targetStart < 0 ? "/" : url.slice(targetStart));
}

function serve(hostname: string, options: ListenOptions, handler: FetchHandler): DenoServer {
  return Deno.serve({ hostname, port: options.port, onListen() {} }, (request, info) =>
    handler(normalised(request), { secure: false, peerAddress: () => info.remoteAddr.hostname }),
  );
}

function serveEverywhere(options: ListenOptions, handler: FetchHandler): DenoServer {
  try {
    return serve("::", options, handler);
  } catch (error) {
    if (error instanceof Error && error.name === "AddrInUse") throw error;
    // The machine has no IPv6.
    return serve("0.0.0.0", options, handler);
  }
}

export const runtime: Runtime = {
  name: `Deno ${Deno.version.deno}`,
  // Deno.serve cannot change its certificate, and shares a port only under --unstable-net.
  hasTlsAndReusePort: false,

  listen(options, handler) {
    const server = options.host ? serve(options.host, options, handler) : serveEverywhere(options, handler);
    return { port: server.addr.port, stop: (grace) => finishWithin(grace, server.shutdown()) };
  },
};
