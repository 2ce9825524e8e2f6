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

/** How long a listener that leaves a shared port still serves the connections that it has, in ms. */
export const LINGER = 2000;

/** How long open requests get to finish when Waypost stops. */
export const GRACE = 20_000;

export interface Listener {
  readonly port: number;
  /** New connections get this certificate, and open ones go on. Present when the listener was opened with one. */
  setCertificate?(certificate: Certificate): void;
  /** Stops accepting, and waits for open requests; those still open after `grace` ms are cut. */
  stop(grace: number): Promise<void>;
}

/** What a web `Request` does not say about how it arrived. */
export interface Connection {
  readonly secure: boolean;
  /** Costly on Bun, and valid only before the handler's first `await`. Empty when unknown. */
  peerAddress(request: Request): string;
}

/** `request.url` is absolute. Its host is the client's claim, and if that is malformed the path may not be normalised. */
export type FetchHandler = (request: Request, connection: Connection) => Response | Promise<Response>;
