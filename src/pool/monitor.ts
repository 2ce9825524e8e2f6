import type { Log } from "../base/log.ts";
import type { Upstream } from "../http/upstream.ts";
import { confirmationDelay, nextPingDelay } from "./health.ts";
import type { Node } from "./node.ts";
import { ping } from "./ping.ts";
import type { Pool, PoolEvent } from "./pool.ts";
import type { Pools } from "./pools.ts";

interface Watch {
  pool: Pool;
  /** What the ping depends on; a change calls for a new ping at once. */
  plan: string;
  /** Undefined while a ping is out. */
  timer?: ReturnType<typeof setTimeout> | undefined;
  dueAt: number;
}

function planOf({ config }: Node, { options }: Pool): string {
  return JSON.stringify([config.ping, config.method, config.pingPattern, config.pingStatus, options]);
}

/** Pings each node on a timer of its own, so that no node waits for another. */
export class Monitor {
  private readonly watches = new Map<Node, Watch>();
  private unsubscribe: (() => void) | undefined;

  constructor(
    private readonly pools: Pools,
    private readonly upstream: Upstream,
    private readonly log: Log,
  ) {}

  start(): void {
    this.unsubscribe = this.pools.subscribe((event) => this.onEvent(event));
    this.watchAll();
  }

  stop(): void {
    this.unsubscribe?.();
    for (const node of this.watches.keys()) this.forget(node);
  }

  private onEvent(event: PoolEvent): void {
    if (event.type === "nodes") {
      this.watchAll();
      return;
    }
    const { node } = event;
    const watch = this.watches.get(node);
    if (event.type === "health") {
      const { state, reason } = node.health;
      this.log[state === "up" ? "info" : "warn"](`node is ${state}`, {
        service: node.service,
        node: node.server,
        reason,
      });
    } else if (watch?.timer) {
      const delay = confirmationDelay(watch.pool.options.refresh);
      if (performance.now() + delay < watch.dueAt) this.schedule(node, watch, delay);
    }
  }

  private watchAll(): void {
    const gone = new Set(this.watches.keys());
    for (const pool of this.pools.all) {
      for (const node of pool.nodes.filter((candidate) => pool.pings(candidate))) {
        gone.delete(node);
        const plan = planOf(node, pool);
        if (this.watches.get(node)?.plan === plan) continue;
        this.forget(node);
        const watch: Watch = { pool, plan, dueAt: 0 };
        this.watches.set(node, watch);
        void this.check(node, watch);
      }
    }
    for (const node of gone) this.forget(node);
  }

  private forget(node: Node): void {
    clearTimeout(this.watches.get(node)?.timer);
    this.watches.delete(node);
  }

  private schedule(node: Node, watch: Watch, delay: number): void {
    clearTimeout(watch.timer);
    watch.dueAt = performance.now() + delay;
    watch.timer = setTimeout(() => void this.check(node, watch), delay);
  }

  private async check(node: Node, watch: Watch): Promise<void> {
    const { pool } = watch;
    const started = performance.now();
    watch.timer = undefined;
    const result = await ping(this.upstream, node.config, pool.options);
    if (this.watches.get(node) !== watch) return;
    this.log.debug("ping", { node: node.server, ok: result.ok, reason: result.reason });
    if (result.ok) node.latency = performance.now() - started;
    if (!result.inconclusive) pool.reportPing(node, result);
    this.schedule(node, watch, nextPingDelay(node.health, pool.options.refresh));
  }
}
