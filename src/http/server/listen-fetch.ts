import type { IncomingMessage, ServerResponse } from "node:http";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { headerPairs } from "../headers.ts";
import type { FetchHandler, Listener, ListenOptions } from "../listener.ts";
import { targetOf } from "../url.ts";
import { createServer, listenOn } from "./node-server.ts";

function toRequest(incoming: IncomingMessage): Request {
  const { method = "GET", url = "/", rawHeaders } = incoming;
  // `node:http` gives one character for each byte, which URL would escape as two.
  const escaped = url.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
  const target = escaped.startsWith("/") ? escaped : targetOf(escaped);
  const body = method === "GET" || method === "HEAD" ? null : (Readable.toWeb(incoming) as unknown as ReadableStream);
  return new Request(new URL(`http://localhost${target}`).href, { method, headers: headerPairs(rawHeaders), body });
}

async function send(response: Response, outgoing: ServerResponse, isLast: boolean): Promise<void> {
  outgoing.statusCode = response.status;
  for (const [name, value] of response.headers) outgoing.appendHeader(name, value);
  if (isLast) outgoing.setHeader("Connection", "close");
  if (response.body) await pipeline(response.body, outgoing);
  else outgoing.end();
}

/** Serves web requests on `node:http`, for a runtime whose own server cannot change its certificate or share a port. */
export function listenFetch(options: ListenOptions, handler: FetchHandler): Promise<Listener> {
  const secure = options.certificate !== undefined;
  const state = { stopping: false };
  const server = createServer(options);
  const serve = async (incoming: IncomingMessage, outgoing: ServerResponse): Promise<void> => {
    const peerAddress = (): string => incoming.socket.remoteAddress ?? "";
    await send(await handler(toRequest(incoming), { secure, peerAddress }), outgoing, state.stopping);
  };
  server.on("request", (incoming, outgoing) => {
    // Either the client has left, or a web `Request` cannot hold what it sent, such as TRACE.
    serve(incoming, outgoing).catch(() => (outgoing.headersSent ? outgoing.destroy() : outgoing.writeHead(400).end()));
  });
  return listenOn(server, options, state);
}
