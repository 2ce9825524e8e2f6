import type { IncomingMessage, Server, ServerOptions } from "node:http";
import type { AddressInfo } from "node:net";
import process from "node:process";
import type { Duplex } from "node:stream";
import type { Listener, ListenOptions } from "../contract.ts";
import type { InboundHandler } from "../inbound.ts";
import { finishWithin } from "../time.ts";
import { HttpInbound, type ListenerState, WebSocketInbound } from "./node-inbound.ts";

const HEADERS_TIMEOUT = 60_000;
const MOST_HEADER_BYTES = 64 * 1024;
const BACKLOG = 4096;
const IDLE_SWEEP = 50;

function createServer({ certificate, idleTimeout }: ListenOptions): Server {
  const options: ServerOptions = {
    keepAliveTimeout: idleTimeout,
    headersTimeout: HEADERS_TIMEOUT,
    // An upload may take as long as it likes, provided that it keeps moving.
    requestTimeout: 0,
    maxHeaderSize: MOST_HEADER_BYTES,
    // Any other upgrade, such as curl's h2c, is served as the ordinary request that it also is.
    shouldUpgradeCallback: ({ method, headers }: IncomingMessage) =>
      method === "GET" && headers.upgrade?.toLowerCase() === "websocket",
  };
  if (!certificate) return process.getBuiltinModule("node:http").createServer(options);
  return process.getBuiltinModule("node:https").createServer({ ...options, ...certificate });
}

/**
 * The listener of the proxying modes, on `node:http` in both runtimes. Bun's own server rewrites the path and drops the
 * length of a streamed response.
 */
export async function listenRaw(options: ListenOptions, handler: InboundHandler): Promise<Listener> {
  const { host, port, reusePort, certificate, idleTimeout } = options;
  const state: ListenerState = { secure: certificate !== undefined, idleTimeout, stopping: false };
  const tunnels = new Set<Duplex>();
  const server = createServer(options);
  server.on("request", (request, response) => handler(new HttpInbound(request, response, state)));
  server.on("upgrade", (request, socket, head) => {
    if (head.length > 0) socket.unshift(head);
    tunnels.add(socket.on("close", () => tunnels.delete(socket)));
    handler(new WebSocketInbound(request, socket, state));
  });
  await new Promise<void>((resolve, reject) => {
    // The listener stays: a failure to accept, as when descriptors run out, must not end the process.
    server.on("error", reject).listen({ host, port, reusePort, backlog: BACKLOG }, resolve);
  });
  return {
    port: (server.address() as AddressInfo).port,
    async stop(grace) {
      state.stopping = true;
      const sweeper = setInterval(() => server.closeIdleConnections(), IDLE_SWEEP);
      await finishWithin(grace, new Promise((resolve) => server.close(resolve)));
      clearInterval(sweeper);
      server.closeAllConnections();
      for (const socket of tunnels) socket.destroy();
    },
  };
}
