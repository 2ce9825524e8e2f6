import { type Exchange, type Upstream, UpstreamFailure, type UpstreamRequest } from "../upstream.ts";
import { UpstreamConnection } from "./connection.ts";
import { connectionKey, Dialer } from "./dial.ts";
import { SocketExchange } from "./exchange.ts";
import { failureOf } from "./failures.ts";
import { IdleConnections } from "./idle-connections.ts";

/**
 * The upstream client: kept-alive sockets and the platform's HTTP parser. `fetch` will not do, since it resends
 * silently, rewrites the path, adds headers, obeys HTTP_PROXY and cannot tell "not sent" from "maybe sent".
 */
export class SocketUpstream implements Upstream {
  private readonly idle = new IdleConnections();
  private readonly dialer: Dialer;

  /** `privateCa` is PEM text, trusted beside the public authorities. */
  constructor(privateCa?: string) {
    this.dialer = new Dialer(privateCa);
  }

  send(request: UpstreamRequest): Exchange {
    const { idle } = this;
    const { keepAlive } = request;
    const key = connectionKey(request);
    try {
      const kept = request.freshConnection || request.noReuse ? undefined : idle.take(key, request);
      const connection =
        kept ?? new UpstreamConnection(this.dialer.dial(request), request.origin.secure, () => idle.distrust(key));
      const exchange = new SocketExchange(request, connection, (hint) => idle.keep(key, connection, keepAlive, hint));
      if (kept && keepAlive !== undefined) {
        // Whatever dropped this connection, such as a NAT's time-out, has dropped the older ones too.
        void exchange.result.then(
          (result) => result instanceof UpstreamFailure && idle.closeOlder(key, kept.idleSince),
        );
      }
      return exchange;
    } catch (error) {
      return { result: Promise.resolve(failureOf(error, false, request.family)), abort() {} };
    }
  }

  close(): void {
    this.idle.close();
  }
}
