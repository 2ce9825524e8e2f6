import process from "node:process";
import { finishWithin, pause } from "../base/time.ts";
import { type Certificate, type Connection, LINGER } from "../http/listener.ts";
import { watchNewSockets } from "../http/server/listening-socket.ts";
import { withPlainUrl } from "../http/url.ts";
import type { Runtime } from "./contract.ts";

const LONGEST_IDLE_SECONDS = 255;

/**
 * `reload({ tls })` keeps the old certificate, and a second server on the port would lose connections. Bun's
 * `node:https` changes it in place on the `Bun.serve` that it wraps, so it is lent ours. Serving through `node:https`
 * itself would halve the speed.
 */
function setCertificate(server: Bun.Server<undefined>, certificate: Certificate): void {
  const wrapper = process.getBuiltinModule("node:https").createServer(certificate);
  Object.assign(wrapper, { [Symbol.for("::bunternal::")]: server }).setSecureContext(certificate);
}

/** The access log and the redirect both ask for the peer's address, which takes a system call. */
function onceForLatest(read: (request: Request) => string): (request: Request) => string {
  let latest: Request | undefined;
  let value = "";
  return (request) => {
    if (request !== latest) value = read(request);
    latest = request;
    return value;
  };
}

function asLast(response: Response): Response {
  response.headers.set("Connection", "close");
  return response;
}

export const runtime: Runtime = {
  name: `Bun ${Bun.version}`,
  hasTlsAndReusePort: true,

  listen(options, handler) {
    const secure = options.certificate !== undefined;
    const connection: Connection = {
      secure,
      peerAddress: onceForLatest((request) => server.requestIP(request)?.address ?? ""),
    };
    // A missing or odd Host leaves the URL relative.
    const fetchRelative = (request: Request): Response | Promise<Response> =>
      handler(withPlainUrl(request, request.url), { secure, peerAddress: () => connection.peerAddress(request) });
    const fetch = (request: Request): Response | Promise<Response> =>
      request.url.startsWith("http") ? handler(request, connection) : fetchRelative(request);
    const newSockets = options.reusePort ? watchNewSockets() : undefined;
    const server: Bun.Server<undefined> = Bun.serve({
      hostname: options.host,
      port: options.port,
      reusePort: options.reusePort ?? false,
      tls: options.certificate,
      idleTimeout: Math.min(Math.ceil(options.idleTimeout / 1000), LONGEST_IDLE_SECONDS),
      development: false,
      fetch,
    });
    const socket = newSockets?.();
    return {
      port: server.port ?? options.port,
      setCertificate: secure ? (certificate) => setCertificate(server, certificate) : undefined,
      async stop(grace) {
        if (socket && grace > 0) {
          // `server.stop` would also cut the connections whose next request is on its way.
          socket.close();
          server.reload({ fetch: async (request) => asLast(await fetch(request)) });
          await pause(LINGER);
        }
        await finishWithin(grace, server.stop());
        void server.stop(true);
      },
    };
  },
};
