export interface Certificate {
  cert: string;
  key: string;
}

export interface ListenOptions {
  /** Undefined means every address, IPv4 and IPv6. */
  host: string | undefined;
  port: number;
  reusePort?: boolean;
  certificate?: Certificate | undefined;
  /** How long a client connection may idle, in ms; 0 for no limit. */
  idleTimeout: number;
}

export interface Listener {
  readonly port: number;
  /** Stops accepting, and waits for open requests; those still open after `grace` ms are cut. */
  stop(grace: number): Promise<void>;
}

/** What a web `Request` does not say about how it arrived. */
export interface Connection {
  readonly secure: boolean;
  /** Costly on Bun, and valid only before the handler's first `await`. Empty when unknown. */
  peerAddress(request: Request): string;
}

/** `request.url` is absolute, with dot segments resolved and only ASCII in it. Its host is not to be trusted. */
export type FetchHandler = (request: Request, connection: Connection) => Response | Promise<Response>;

export interface Runtime {
  /** Name and version, for people. */
  readonly name: string;
  listen(options: ListenOptions, handler: FetchHandler): Listener;
}
