import type { Clock } from "../../base/time.ts";
import type { Upstream } from "../../http/upstream.ts";
import type { Node } from "../../pool/node.ts";
import { ping } from "../../pool/ping.ts";
import type { Pool } from "../../pool/pool.ts";

/** Tells a request that breaks a healthy node's connection from an outage, by whether the node answers anything else. */
export class Liveness {
  private readonly answeredAt = new WeakMap<Node, number>();
  private readonly pings = new WeakMap<Node, Promise<void>>();

  constructor(
    private readonly pool: () => Pool,
    private readonly upstream: Upstream,
    private readonly clock: Clock,
  ) {}

  /** 502, 503 and 504 may come from a gateway whose application is down. */
  noteAnswer(node: Node, status: number): void {
    if (status < 502 || status > 504) this.answeredAt.set(node, this.clock());
  }

  /** With no other sign of life, it pings the node, rather than wait up to `--refresh` for the next ping. */
  async hasAnsweredSince(node: Node, time: number): Promise<boolean> {
    const hasAnswered = (): boolean => (this.answeredAt.get(node) ?? Number.NEGATIVE_INFINITY) > time;
    if (hasAnswered()) return true;
    if (!this.pool().pings(node) || node.health.state !== "up") return false;
    const pinging = this.pings.get(node) ?? this.ping(node).finally(() => this.pings.delete(node));
    this.pings.set(node, pinging);
    await pinging;
    return hasAnswered();
  }

  private async ping(node: Node): Promise<void> {
    const startedAt = this.clock();
    const { ok } = await ping(this.upstream, { node: node.config, options: this.pool().options, isMirror: false });
    if (ok) this.answeredAt.set(node, Math.max(startedAt, this.answeredAt.get(node) ?? 0));
  }
}
