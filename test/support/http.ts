import { createServer } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { connect, createServer as createTcpServer } from "node:net";
import { OWN_PORTS } from "../runner/ports.ts";
import { defer } from "./cleanup.ts";

function listen(server, port, host = "127.0.0.1") {
  return new Promise((resolve, reject) => {
    server.once("error", reject).listen(port, host, () => resolve(server.off("error", reject).address().port));
  });
}

const handedOut = new Set();

/** A port that nothing listens on. It lies below the system's own range, so no outgoing connection can take it. */
export async function freePort() {
  for (;;) {
    const port = OWN_PORTS.first + Math.floor(Math.random() * OWN_PORTS.count);
    if (handedOut.has(port)) continue;
    handedOut.add(port);
    const server = createTcpServer();
    const isFree = await listen(server, port).catch(() => false);
    await new Promise((resolve) => server.close(resolve));
    if (isFree) return port;
  }
}

/**
 * A loopback server that can be stopped and started again on its port. It reads each body, notes the request in
 * `requests`, and calls `handle(request, response)`, which a test may replace. With `stream`, bodies are left unread.
 */
export async function startServer(handle = (_request, response) => response.end("ok"), options = {}) {
  const { tls, host = "127.0.0.1", stream = false, onUpgrade } = options;
  const port = await freePort();
  const sockets = new Set();
  let server;
  const onRequest = (request, response) => {
    const note = (body) => {
      const { method, url, headers, rawHeaders } = request;
      request.body = body;
      handleOf.requests.push({ method, url, headers, rawHeaders, body });
      handleOf.handle(request, response);
    };
    if (stream) return note(undefined);
    const chunks = [];
    request.on("data", (chunk) => chunks.push(chunk)).on("end", () => note(Buffer.concat(chunks)));
  };
  const handleOf = {
    port,
    url: `${tls ? "https" : "http"}://${host.includes(":") ? `[${host}]` : host}:${port}`,
    requests: [],
    handle,
    async start() {
      server = tls ? createSecureServer(tls, onRequest) : createServer(onRequest);
      server.on("connection", (socket) => sockets.add(socket.on("close", () => sockets.delete(socket))));
      if (onUpgrade) server.on("upgrade", onUpgrade);
      await listen(server, port, host);
    },
    async stop() {
      const stopping = server;
      server = undefined;
      if (!stopping) return;
      const closed = new Promise((resolve) => stopping.close(resolve));
      for (const socket of sockets) socket.destroy();
      await closed;
    },
  };
  await handleOf.start();
  defer(handleOf.stop);
  return handleOf;
}

/** A loopback server below HTTP, for peers that misbehave. */
export async function startTcpServer(onSocket) {
  const sockets = new Set();
  const server = createTcpServer((socket) => {
    sockets.add(socket.on("error", () => {}).on("close", () => sockets.delete(socket)));
    onSocket(socket);
  });
  const port = await listen(server, 0);
  defer(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return { port, url: `http://127.0.0.1:${port}`, sockets };
}

/** Sends these exact bytes, and gives all that comes back until the connection closes, one character per byte. */
export function rawRequest(port, text, host = "127.0.0.1") {
  return new Promise((resolve, reject) => {
    let answer = "";
    const socket = connect(port, host, () => socket.write(text));
    socket.on("data", (chunk) => {
      answer += chunk.toString("latin1");
    });
    socket.on("error", (error) => (answer ? resolve(answer) : reject(error))).on("close", () => resolve(answer));
  });
}
