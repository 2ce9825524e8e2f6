import { BodyChannel } from "../body.ts";
import { type Exchange, type Upstream, UpstreamFailure, type UpstreamRequest } from "../upstream.ts";

/** Makes `close` abort all that is under way. The executable simply exits, but a host program lives on. */
export class ClosingUpstream implements Upstream {
  private readonly open = new Set<Exchange>();
  private closed = false;

  constructor(private readonly inner: Upstream) {}

  send(request: UpstreamRequest): Exchange {
    if (this.closed) {
      return { result: Promise.resolve(new UpstreamFailure("aborted", "Waypost is closed", false)), abort() {} };
    }
    const exchange = this.inner.send(request);
    this.open.add(exchange);
    const result = exchange.result.then((answer) => {
      if (!(answer instanceof UpstreamFailure) && answer.body.whole === undefined) {
        return { ...answer, body: this.watch(answer.body, exchange) };
      }
      this.open.delete(exchange);
      return answer;
    });
    return { result, reused: exchange.reused, abort: () => exchange.abort() };
  }

  close(): void {
    this.closed = true;
    for (const exchange of this.open) exchange.abort();
    this.inner.close();
  }

  private watch(body: BodyChannel, exchange: Exchange): BodyChannel {
    const after =
      <Args extends unknown[]>(action: (...args: Args) => void) =>
      (...args: Args): void => {
        this.open.delete(exchange);
        action(...args);
      };
    const relay = new BodyChannel({ resume: () => body.resume(), cancel: after(() => body.cancel()) });
    body.pipe({
      write: (chunk) => relay.write(chunk),
      end: after(() => relay.end()),
      fail: after((error: Error) => relay.fail(error)),
    });
    return relay;
  }
}
