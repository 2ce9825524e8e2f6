import { isoTime } from "../base/iso-time.ts";
import { LineWriter } from "../base/line-writer.ts";
import { formatValue, type Log, printable, sparingly } from "../base/log.ts";
import type { Live } from "../config/config.ts";
import { Networks, shortenAddress } from "../http/address.ts";
import { clientAddress, peerOf } from "../http/forwarded.ts";
import { headerValue } from "../http/headers.ts";
import type { InboundHandler } from "../http/inbound.ts";
import type { FetchHandler } from "../http/listener.ts";
import { pathOf, targetOf } from "../http/url.ts";

const LONGEST_FIELD = 1024;
/** As in nginx. */
const CLIENT_LEFT = 499;

type Header = (name: string) => string | null | undefined;

/** What is noted of a request when it comes in. */
interface Arrival {
  start: number;
  client: string;
  method: string;
  path: string;
  agent: string | undefined;
}

/** The lines are those that `Log` would write. They are spelled out here, since a loop over the fields is slow. */
type Format = (time: string, arrival: Arrival, status: number, ms: number, to: string | undefined) => string;

const asJson: Format = (time, { client, method, path, agent }, status, ms, to) =>
  printable(JSON.stringify({ time, level: "info", message: "request", client, method, path, status, ms, to, agent }));

const asText: Format = (time, { client, method, path, agent }, status, ms, to) => {
  const request = `${time} INFO  request client=${client || '""'} method=${formatValue(method)} path=${formatValue(path)}`;
  const line = `${request} status=${status} ms=${ms}${to === undefined ? "" : ` to=${formatValue(to)}`}`;
  return agent === undefined ? line : `${line} agent=${formatValue(agent)}`;
};

/** A query may hold a token or a signature, under any name. */
function withoutQuery(url: string): string {
  const path = pathOf(url);
  const end = path.indexOf("#");
  return path.slice(0, end < 0 ? LONGEST_FIELD : Math.min(end, LONGEST_FIELD));
}

/** A line for each request, while `--access-log` is on. Off, a request costs one test of that option. */
export class AccessLog {
  private readonly writer: LineWriter;
  private trusted = new Networks([]);

  constructor(
    private readonly live: Live,
    private readonly log: Log,
  ) {
    const mayWarn = sparingly();
    this.writer = new LineWriter((reason) => {
      if (mayWarn()) log.warn("the access log is losing lines", { reason });
    });
  }

  aroundFetch(handler: FetchHandler): FetchHandler {
    const logged: FetchHandler = (request, connection) => {
      const peer = peerOf(request, connection);
      const arrival = this.begin(request.method, targetOf(request.url), peer, (name) => request.headers.get(name));
      const response = handler(request, connection);
      return response instanceof Promise
        ? response.then((later) => this.finishWith(arrival, later))
        : this.finishWith(arrival, response);
    };
    return (request, connection) => (this.live.current.accessLog ? logged : handler)(request, connection);
  }

  aroundInbound(handler: InboundHandler): InboundHandler {
    return (inbound) => {
      if (!this.live.current.accessLog) return handler(inbound);
      const { method, target, peer, headers, respond } = inbound;
      const arrival = this.begin(method, target, peer, (name) => headerValue(headers, name));
      let status = CLIENT_LEFT;
      inbound.respond = (reply) => {
        status = reply.status;
        respond.call(inbound, reply);
      };
      inbound.onClose(() => this.finish(arrival, status));
      handler(inbound);
    };
  }

  async close(): Promise<void> {
    const lines = await this.writer.close();
    if (lines > 0) this.log.warn("the access log's last lines are lost", { reason: "its reader is too slow", lines });
  }

  private begin(method: string, target: string, peer: string, header: Header): Arrival {
    const start = performance.now();
    const { trustedProxies, shortenAddresses } = this.live.current;
    if (this.trusted.cidrs !== trustedProxies) this.trusted = new Networks(trustedProxies);
    const address = clientAddress(peer, header, this.trusted);
    const client = shortenAddresses ? shortenAddress(address) : address;
    return { start, client, method, path: withoutQuery(target), agent: header("user-agent")?.slice(0, LONGEST_FIELD) };
  }

  private finish(arrival: Arrival, status: number, location?: string | null): void {
    const ms = Math.round((performance.now() - arrival.start) * 10) / 10;
    const format = this.live.current.logFormat === "json" ? asJson : asText;
    this.writer.add(format(isoTime(Date.now()), arrival, status, ms, location ? withoutQuery(location) : undefined));
  }

  private finishWith(arrival: Arrival, response: Response): Response {
    this.finish(arrival, response.status, response.headers.get("location"));
    return response;
  }
}
