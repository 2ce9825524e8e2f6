import type { FetchHandler, Listener, ListenOptions } from "../http/listener.ts";

export interface Runtime {
  /** Name and version, for people. */
  readonly name: string;
  /** Whether `listen` takes `certificate` and `reusePort`. Where it does not, `listenFetch` does. */
  readonly hasTlsAndReusePort: boolean;
  listen(options: ListenOptions, handler: FetchHandler): Listener;
}
