import type { Exchange, Upstream, UpstreamRequest } from "../upstream.ts";
import { dial, failureOf } from "./dial.ts";
import { LinkExchange } from "./exchange.ts";
import { Link } from "./link.ts";

// Shorter than the keep-alive of common servers (gunicorn's is 2 s), so that they seldom close a link as it is reused.
const LONGEST_IDLE = 1500;
const MOST_IDLE_PER_ORIGIN = 256;

/**
 * The upstream client: kept-alive sockets and the platform's HTTP parser. `fetch` will not do, since it resends
 * silently, rewrites the path, adds headers, obeys HTTP_PROXY and cannot tell "not sent" from "maybe sent".
 */
export class SocketUpstream implements Upstream {
  private readonly idle = new Map<string, Link[]>();
  private sweeper: ReturnType<typeof setTimeout> | undefined;
  private closed = false;

  /** `privateCa` is PEM text, trusted beside the public authorities. */
  constructor(private readonly privateCa?: string) {}

  send(request: UpstreamRequest): Exchange {
    try {
      const link = this.takeIdle(request) ?? new Link(dial(request, this.privateCa), request.origin.secure);
      return new LinkExchange(request, link, (used, hint) => this.keep(request.origin.key, used, hint));
    } catch (error) {
      return { result: Promise.resolve(failureOf(error, false)), abort() {} };
    }
  }

  close(): void {
    this.closed = true;
    this.sweep(Number.POSITIVE_INFINITY);
  }

  private takeIdle({ origin, freshConnection, forbid }: UpstreamRequest): Link | undefined {
    const links = freshConnection ? undefined : this.idle.get(origin.key);
    for (let link = links?.pop(); link; link = links?.pop()) {
      if (!link.socket.destroyed && performance.now() < link.idleUntil && !forbid?.(link.address)) return link;
      link.close();
    }
    return undefined;
  }

  private keep(key: string, link: Link, keepAliveHint: string | undefined): void {
    let links = this.idle.get(key);
    if (!links) {
      links = [];
      this.idle.set(key, links);
    }
    if (this.closed || links.length >= MOST_IDLE_PER_ORIGIN) {
      link.close();
      return;
    }
    const seconds = keepAliveHint && /timeout=(\d+)/.exec(keepAliveHint)?.[1];
    link.idleUntil = performance.now() + (seconds ? Math.min(Number(seconds) * 500, LONGEST_IDLE) : LONGEST_IDLE);
    if (link.socket.isPaused()) link.socket.resume();
    links.push(link);
    this.sweeper ??= setTimeout(() => this.sweep(performance.now()), LONGEST_IDLE);
  }

  private sweep(now: number): void {
    clearTimeout(this.sweeper);
    for (const [key, links] of this.idle) {
      for (const link of links) if (link.idleUntil <= now) link.close();
      const open = links.filter((link) => !link.socket.destroyed);
      if (open.length > 0) this.idle.set(key, open);
      else this.idle.delete(key);
    }
    this.sweeper = this.idle.size > 0 ? setTimeout(() => this.sweep(performance.now()), LONGEST_IDLE) : undefined;
  }
}
