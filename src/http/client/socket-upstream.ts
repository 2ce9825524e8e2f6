import type { Exchange, Upstream, UpstreamRequest } from "../upstream.ts";
import { UpstreamConnection } from "./connection.ts";
import { dial, failureOf } from "./dial.ts";
import { SocketExchange } from "./exchange.ts";

// Shorter than the keep-alive of common servers (gunicorn's is 2 s), so that they seldom close a connection as it is reused.
const KEEP_ALIVE_MS = 1500;
const MOST_IDLE_PER_ORIGIN = 256;

/**
 * The upstream client: kept-alive sockets and the platform's HTTP parser. `fetch` will not do, since it resends
 * silently, rewrites the path, adds headers, obeys HTTP_PROXY and cannot tell "not sent" from "maybe sent".
 */
export class SocketUpstream implements Upstream {
  private readonly idle = new Map<string, UpstreamConnection[]>();
  private sweeper: ReturnType<typeof setTimeout> | undefined;
  private closed = false;

  /** `privateCa` is PEM text, trusted beside the public authorities. */
  constructor(private readonly privateCa?: string) {}

  send(request: UpstreamRequest): Exchange {
    try {
      const connection =
        this.takeIdle(request) ?? new UpstreamConnection(dial(request, this.privateCa), request.origin.secure);
      return new SocketExchange(request, connection, (used, hint) => this.keep(request.origin.key, used, hint));
    } catch (error) {
      return { result: Promise.resolve(failureOf(error, false)), abort() {} };
    }
  }

  close(): void {
    this.closed = true;
    this.sweep(Number.POSITIVE_INFINITY);
  }

  private takeIdle({ origin, freshConnection, forbid }: UpstreamRequest): UpstreamConnection | undefined {
    const connections = freshConnection ? undefined : this.idle.get(origin.key);
    for (let connection = connections?.pop(); connection; connection = connections?.pop()) {
      if (!connection.socket.destroyed && performance.now() < connection.idleUntil && !forbid?.(connection.address))
        return connection;
      connection.close();
    }
    return undefined;
  }

  private keep(key: string, connection: UpstreamConnection, keepAliveHint: string | undefined): void {
    let connections = this.idle.get(key);
    if (!connections) {
      connections = [];
      this.idle.set(key, connections);
    }
    if (this.closed || connections.length >= MOST_IDLE_PER_ORIGIN) {
      connection.close();
      return;
    }
    const seconds = keepAliveHint && /timeout=(\d+)/.exec(keepAliveHint)?.[1];
    connection.idleUntil =
      performance.now() + (seconds ? Math.min(Number(seconds) * 500, KEEP_ALIVE_MS) : KEEP_ALIVE_MS);
    if (connection.socket.isPaused()) connection.socket.resume();
    connections.push(connection);
    this.sweeper ??= setTimeout(() => this.sweep(performance.now()), KEEP_ALIVE_MS);
  }

  private sweep(now: number): void {
    clearTimeout(this.sweeper);
    for (const [key, connections] of this.idle) {
      for (const connection of connections) if (connection.idleUntil <= now) connection.close();
      const open = connections.filter((connection) => !connection.socket.destroyed);
      if (open.length > 0) this.idle.set(key, open);
      else this.idle.delete(key);
    }
    this.sweeper = this.idle.size > 0 ? setTimeout(() => this.sweep(performance.now()), KEEP_ALIVE_MS) : undefined;
  }
}
