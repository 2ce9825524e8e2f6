import type { Log } from "../../base/log.ts";
import type { Upstream } from "../../http/upstream.ts";
import type { Pool, PoolEvent } from "../../pool/pool.ts";
import type { Pools } from "../../pool/pools.ts";
import { TraceWatch } from "./trace-watch.ts";

/** Keeps a `TraceWatch` for each service that has `--trace`, through reloads. */
export class Traces {
  private readonly watches = new Map<Pool, TraceWatch>();
  private unsubscribe: (() => void) | undefined;

  constructor(
    private readonly pools: Pools,
    private readonly upstream: Upstream,
    private readonly log: Log,
  ) {}

  start(): void {
    this.unsubscribe = this.pools.subscribe((event) => this.onEvent(event));
    this.follow();
  }

  stop(): void {
    this.unsubscribe?.();
    for (const watch of this.watches.values()) watch.stop();
  }

  private onEvent(event: PoolEvent): void {
    if (event.type === "nodes") this.follow();
    // A mirror that comes back may have missed a sync, or made one.
    if (event.type !== "health" || event.was !== "down") return;
    const pool = this.pools.get(event.node.service);
    void (pool && this.watches.get(pool))?.read(event.node);
  }

  private follow(): void {
    for (const [pool, watch] of this.watches) {
      if (this.pools.get(pool.name) === pool && watch.path === pool.options.trace) {
        watch.readAll();
        continue;
      }
      this.watches.delete(pool);
      watch.stop();
    }
    for (const pool of this.pools.all) {
      if (pool.options.trace === undefined || this.watches.has(pool)) continue;
      const watch = new TraceWatch(pool, pool.options.trace, this.upstream, this.log);
      this.watches.set(pool, watch);
      watch.start();
    }
  }
}
