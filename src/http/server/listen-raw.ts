import type { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { TurnBatch } from "../../base/end-of-turn.ts";
import type { InboundHandler } from "../inbound.ts";
import type { Listener, ListenOptions } from "../listener.ts";
import { ClientConnection, refusalFor } from "./client-connection.ts";
import { HttpInbound, type ListenerState, WebSocketInbound } from "./node-inbound.ts";
import { createServer, listenOn } from "./node-server.ts";

/**
 * The listener of the proxying modes, on `node:http` in both runtimes. Bun's own server rewrites the path and drops the
 * length of a streamed response.
 */
export async function listenRaw(options: ListenOptions, handler: InboundHandler): Promise<Listener> {
  const { certificate, idleTimeout } = options;
  const state: ListenerState = { secure: certificate !== undefined, idleTimeout, stopping: false };
  const tunnels = new Set<Duplex>();
  const server = createServer(options, {
    optimizeEmptyRequests: true,
    // Any other upgrade, such as curl's h2c or one that would overtake an answer, is served as an ordinary request.
    shouldUpgradeCallback: ({ method, headers, socket }) =>
      method === "GET" && headers.upgrade?.toLowerCase() === "websocket" && !ClientConnection.of(socket).isAnswering,
  });
  server.on("clientError", (error, socket) => ClientConnection.of(socket as Socket).refuse(refusalFor(error)));
  server.on("connect", ({ socket }) => ClientConnection.of(socket).refuseTunnel());
  // By the end of the turn a short body has been read too, and requests cost less when they are handled in a row.
  const arrivals = new TurnBatch(handler);
  const onRequest = (request: IncomingMessage, response: ServerResponse, expectsContinue = false): void => {
    const inbound = new HttpInbound(request, response, state, expectsContinue);
    // A pipelined request waits its turn, or two writes on one connection could swap.
    if (response.socket) arrivals.add(inbound);
    else response.once("socket", () => setImmediate(handler, inbound));
  };
  server.on("request", onRequest);
  server.on("checkContinue", (request, response) => onRequest(request, response, true));
  server.on("upgrade", (request, socket, head) => {
    if (head.length > 0) socket.unshift(head);
    tunnels.add(socket.on("close", () => tunnels.delete(socket)));
    handler(new WebSocketInbound(request, socket, state));
  });
  const listener = await listenOn(server, options, state);
  return {
    ...listener,
    async stop(grace) {
      await listener.stop(grace);
      for (const socket of tunnels) socket.destroy();
    },
  };
}
