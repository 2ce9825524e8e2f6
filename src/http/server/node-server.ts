import type { Server, ServerOptions } from "node:http";
import type { Server as SecureServer } from "node:https";
import type { AddressInfo } from "node:net";
import process from "node:process";
import { finishWithin, pause } from "../../base/time.ts";
import { LINGER, type Listener, type ListenOptions } from "../listener.ts";

const HEADERS_TIMEOUT_MS = 60_000;
const MOST_HEADER_BYTES = 64 * 1024;
const BACKLOG = 4096;
const IDLE_SWEEP_MS = 50;

export function createServer(
  { certificate, idleTimeout }: ListenOptions,
  tuning: ServerOptions = {},
): Server | SecureServer {
  const options: ServerOptions = {
    ...tuning,
    keepAliveTimeout: idleTimeout,
    headersTimeout: HEADERS_TIMEOUT_MS,
    // An upload may take as long as it likes, provided that it keeps moving.
    requestTimeout: 0,
    maxHeaderSize: MOST_HEADER_BYTES,
  };
  if (!certificate) return process.getBuiltinModule("node:http").createServer(options);
  // By default the handshake of a client that offers only HTTP/1.0 is refused.
  const ALPNProtocols = ["http/1.1", "http/1.0"];
  return process.getBuiltinModule("node:https").createServer({ ...options, ...certificate, ALPNProtocols });
}

/** `state.stopping` is set when responses should start to say `Connection: close`. */
export async function listenOn(
  server: Server | SecureServer,
  { host, port, reusePort }: ListenOptions,
  state: { stopping: boolean },
): Promise<Listener> {
  await new Promise<void>((resolve, reject) => {
    // The error handler stays: a failure to accept, as when descriptors run out, must not end the process.
    server.on("error", reject).listen({ host, port, reusePort, backlog: BACKLOG }, resolve);
  });
  return {
    port: (server.address() as AddressInfo).port,
    setCertificate: "setSecureContext" in server ? (certificate) => server.setSecureContext(certificate) : undefined,
    async stop(grace) {
      state.stopping = true;
      // On a shared port, borrow `net.Server`'s `close`, which only stops accepting. The HTTP server's also cuts idle
      // connections, whose next request may be on its way.
      const { close } = reusePort ? process.getBuiltinModule("node:net").Server.prototype : server;
      const closed = new Promise((resolve) => close.call(server, resolve));
      if (reusePort) await Promise.race([closed, pause(Math.min(LINGER, grace))]);
      const sweeper = setInterval(() => server.closeIdleConnections(), IDLE_SWEEP_MS);
      await finishWithin(grace, closed);
      clearInterval(sweeper);
      server.closeAllConnections();
    },
  };
}
