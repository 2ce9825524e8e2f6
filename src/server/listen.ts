import { codeOf, messageOf, OperatorError } from "../base/errors.ts";
import type { FetchHandler, Listener, ListenOptions } from "../http/listener.ts";
import type { Runtime } from "../runtime/contract.ts";

export function addressOf(host: string | undefined, port: number): string {
  return `${host?.includes(":") ? `[${host}]` : (host ?? "")}:${port}`;
}

/** Bun reports every failure to bind as a port in use, so ask the system again for the real cause. */
async function causeOf({ host, port, reusePort }: ListenOptions, error: unknown): Promise<string> {
  const server = process.getBuiltinModule("node:net").createServer();
  const cause = await new Promise<unknown>((resolve) => {
    server.once("error", resolve).listen({ host, port, reusePort }, () => server.close(() => resolve(error)));
  });
  return codeOf(cause) || messageOf(cause);
}

/** What comes before `port` in the flag that sets a listener's port. */
type FlagStart = "--" | "--api-" | "--acme-http-";

/** Opens a listener, turning a failure into advice. */
export async function listenOrExplain(
  flag: FlagStart,
  options: ListenOptions,
  open: (options: ListenOptions) => Listener | Promise<Listener>,
): Promise<Listener> {
  try {
    return await open(options);
  } catch (error) {
    const cause = await causeOf(options, error);
    const notHere = `this machine has no such address; change ${flag === "--api-" ? flag : "--"}host`;
    const holder = options.reusePort ? " by another user, or without --reuse-port" : "";
    const advice: Record<string, string> = {
      EADDRINUSE: `the port is in use${holder}; stop what holds it, or choose another with ${flag}port`,
      EACCES: `permission denied; a port below 1024 needs root or CAP_NET_BIND_SERVICE, or change ${flag}port`,
      EADDRNOTAVAIL: notHere,
      EINVAL: notHere,
      ENOTFOUND: notHere,
      EAI_AGAIN: notHere,
    };
    throw new OperatorError(`cannot listen on ${addressOf(options.host, options.port)}: ${advice[cause] ?? cause}`);
  }
}

export function listenForFetch(
  runtime: Runtime,
  flag: FlagStart,
  options: ListenOptions,
  handler: FetchHandler,
): Promise<Listener> {
  return listenOrExplain(flag, options, async () => {
    if (runtime.hasTlsAndReusePort || !(options.certificate || options.reusePort))
      return runtime.listen(options, handler);
    return (await import("../http/server/listen-fetch.ts")).listenFetch(options, handler);
  });
}
