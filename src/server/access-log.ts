import { LineWriter } from "../base/line-writer.ts";
import { formatLine, type Log, sparingly } from "../base/log.ts";
import { finishWithin } from "../base/time.ts";
import type { Live } from "../config/config.ts";
import { canonicalAddress, Networks, shortenAddress } from "../http/address.ts";
import { clientAddress } from "../http/forwarded.ts";
import { headerValue } from "../http/headers.ts";
import type { InboundHandler } from "../http/inbound.ts";
import type { FetchHandler } from "../http/listener.ts";
import { targetOf } from "../http/url.ts";

const LAST_FLUSH_MS = 2000;
const LONGEST_FIELD = 1024;
/** As in nginx. */
const CLIENT_LEFT = 499;

type Header = (name: string) => string | null | undefined;
type Finish = (status: number, location?: string | null) => void;

/** A query may hold a token or a signature, under any name. */
function withoutQuery(url: string): string {
  const end = url.search(/[?#]/);
  return url.slice(0, end < 0 ? LONGEST_FIELD : Math.min(end, LONGEST_FIELD));
}

/** A line for each request, while `--access-log` is on. Off, a request costs one test of that option. */
export class AccessLog {
  private readonly writer: LineWriter;
  private trusted = new Networks([]);

  constructor(
    private readonly live: Live,
    log: Log,
  ) {
    const mayWarn = sparingly();
    this.writer = new LineWriter((reason) => {
      if (mayWarn()) log.warn("the access log is losing lines", { reason });
    });
  }

  aroundFetch(handler: FetchHandler): FetchHandler {
    const logged: FetchHandler = (request, connection) => {
      const peer = canonicalAddress(connection.peerAddress(request)) ?? "";
      const finish = this.begin(request.method, targetOf(request.url), peer, (name) => request.headers.get(name));
      const note = (response: Response): Response => {
        finish(response.status, response.headers.get("location"));
        return response;
      };
      const response = handler(request, connection);
      return response instanceof Promise ? response.then(note) : note(response);
    };
    return (request, connection) => (this.live.current.accessLog ? logged : handler)(request, connection);
  }

  aroundInbound(handler: InboundHandler): InboundHandler {
    return (inbound) => {
      if (!this.live.current.accessLog) return handler(inbound);
      const { method, target, peer, headers, respond } = inbound;
      const finish = this.begin(method, target, peer, (name) => headerValue(headers, name));
      let status = CLIENT_LEFT;
      inbound.respond = (reply) => {
        status = reply.status;
        respond.call(inbound, reply);
      };
      inbound.onClose(() => finish(status));
      handler(inbound);
    };
  }

  close(): Promise<void> {
    return finishWithin(LAST_FLUSH_MS, this.writer.flush());
  }

  private begin(method: string, target: string, peer: string, header: Header): Finish {
    const start = performance.now();
    const { trustedProxies, shortenAddresses, logFormat } = this.live.current;
    if (this.trusted.cidrs !== trustedProxies) this.trusted = new Networks(trustedProxies);
    const address = clientAddress(peer, header, this.trusted);
    const agent = header("user-agent")?.slice(0, LONGEST_FIELD);
    return (status, location) => {
      const fields = {
        client: shortenAddresses ? shortenAddress(address) : address,
        method,
        path: withoutQuery(target),
        status,
        ms: Math.round((performance.now() - start) * 10) / 10,
        to: location ? withoutQuery(location) : undefined,
        agent,
      };
      this.writer.add(formatLine(logFormat, "info", "request", fields));
    };
  }
}
