import { discard } from "../body.ts";
import { headerPairs, type RawHeaders } from "../headers.ts";
import type { Inbound, Reply } from "../inbound.ts";
import { targetOf } from "../url.ts";
import { channelOf, streamOf } from "../web-streams.ts";

const BODILESS = new Set([204, 205, 304]);
/** nginx's status for a client that left. Nobody receives it, but the host's server needs some response. */
const CLIENT_LEFT = 499;

/** A web `Request` for the proxying modes. It has no socket to hand over, so it cannot become a WebSocket. */
export class WebInbound implements Inbound {
  readonly method: string;
  readonly target: string;
  readonly headers: RawHeaders;
  readonly secure: boolean;
  readonly body: Inbound["body"];
  readonly wantsWebSocket = false;
  readonly response: Promise<Response>;
  closed = false;
  private settle!: (response: Response) => void;
  private readonly listeners: (() => void)[] = [];

  constructor(
    request: Request,
    readonly peer: string,
  ) {
    const { url, headers, signal } = request;
    this.method = request.method;
    // Written to a node byte for byte, so nothing but visible ASCII may stay.
    this.target = (url.startsWith("/") ? url : targetOf(url))
      .replace(/#.*/s, "")
      .replace(/[^!-~]+/g, (text) => encodeURIComponent(text.toWellFormed()));
    this.secure = url.startsWith("https:");
    this.headers = [...headers].flat();
    const host = headers.has("host") ? undefined : URL.parse(url)?.host;
    if (host) this.headers.push("host", host);
    const length = /^\d+$/.exec(headers.get("content-length") ?? "")?.[0];
    if (request.body) this.body = { source: channelOf(request.body), length: length ? Number(length) : undefined };
    else if (length === "0" || /^(?:POST|PUT|PATCH)$/.test(this.method)) {
      this.body = { source: channelOf(new Blob().stream()), length: 0 };
    }
    this.response = new Promise((resolve) => {
      this.settle = resolve;
    });
    if (signal.aborted) this.cut();
    signal.addEventListener("abort", this.cut);
    this.onClose(() => signal.removeEventListener("abort", this.cut));
  }

  onClose(listener: () => void): void {
    if (this.closed) listener();
    else this.listeners.push(listener);
  }

  respond({ status, statusText, headers, body }: Reply): void {
    if (this.closed || status < 200 || status > 599) {
      body.cancel();
      this.finish(new Response("The node's status cannot be passed on.\n", { status: 502 }));
      return;
    }
    const init = { status, statusText: statusText ?? "", headers: headerPairs(headers) };
    const { whole } = body;
    if (this.method === "HEAD" || BODILESS.has(status)) {
      discard(body);
      this.finish(new Response(null, init));
    } else if (whole) {
      this.finish(new Response(whole, init));
    } else {
      const { stream, cut } = streamOf(body, { onOver: () => this.close() });
      this.onClose(cut);
      this.settle(new Response(stream, init));
    }
  }

  /** Ends the request now, breaking a response that has begun. */
  readonly cut = (): void => this.finish(new Response(null, { status: CLIENT_LEFT }));

  private finish(response: Response): void {
    this.settle(response);
    this.close();
  }

  private close(): void {
    if (this.closed) return;
    this.closed = true;
    for (const listener of this.listeners) listener();
  }
}
