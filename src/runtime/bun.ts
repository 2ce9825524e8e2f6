import type { Connection, Runtime } from "./contract.ts";
import { finishWithin } from "./time.ts";
import { withPlainUrl } from "./url.ts";

const LONGEST_IDLE_SECONDS = 255;

export const runtime: Runtime = {
  name: `Bun ${Bun.version}`,

  listen(options, handler) {
    const secure = options.certificate !== undefined;
    const connection: Connection = { secure, peerAddress: (request) => server.requestIP(request)?.address ?? "" };
    const server: Bun.Server<undefined> = Bun.serve({
      hostname: options.host,
      port: options.port,
      reusePort: options.reusePort ?? false,
      tls: options.certificate,
      idleTimeout: Math.min(Math.ceil(options.idleTimeout / 1000), LONGEST_IDLE_SECONDS),
      development: false,
      fetch(request) {
        if (request.url.startsWith("http")) return handler(request, connection);
        // A missing or odd Host leaves the URL relative.
        const peerAddress = (): string => connection.peerAddress(request);
        return handler(withPlainUrl(request, request.url), { secure, peerAddress });
      },
    });
    return {
      port: server.port ?? options.port,
      async stop(grace) {
        await finishWithin(grace, server.stop());
        void server.stop(true);
      },
    };
  },
};
