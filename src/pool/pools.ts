import { finishWithin } from "../base/time.ts";
import type { ServiceConfig } from "../config/config.ts";
import type { Node } from "./node.ts";
import { Pool, type PoolEvent } from "./pool.ts";
import { Throttle } from "./throttle.ts";

/** Every service's pool. Subscribers hear of each change of nodes or health. */
export class Pools {
  all: readonly Pool[] = [];
  private byName = new Map<string, Pool>();
  private byLowerCase = new Map<string, Pool>();
  private readonly listeners = new Set<(event: PoolEvent) => void>();

  get nodes(): Node[] {
    return this.all.flatMap((pool) => pool.nodes);
  }

  get nodeCount(): number {
    return this.all.reduce((count, { nodes }) => count + nodes.length, 0);
  }

  /** The exact name wins over one that differs in letter case. */
  get(name: string): Pool | undefined {
    return this.byName.get(name) ?? this.byLowerCase.get(name.toLowerCase());
  }

  /** Pools and nodes that stay keep their state. */
  apply(services: readonly ServiceConfig[]): void {
    const pools = services.map((service) => {
      const existing = this.byName.get(service.name);
      existing?.update(service);
      return existing ?? new Pool(service, (event) => this.emit(event));
    });
    this.all = pools;
    this.byName = new Map(pools.map((pool) => [pool.name, pool]));
    this.byLowerCase = new Map(pools.map((pool) => [pool.name.toLowerCase(), pool]));
    this.emit({ type: "nodes" });
  }

  /** Returns the function that unsubscribes. */
  subscribe(listener: (event: PoolEvent) => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  /** Waits for up to `ms` until `condition`, which is tested as the pools change, holds. */
  async until(condition: () => boolean, ms: number): Promise<void> {
    if (condition()) return;
    const { promise, resolve } = Promise.withResolvers<void>();
    const tests = new Throttle(
      () => this.nodeCount,
      () => condition() && resolve(),
    );
    const unsubscribe = this.subscribe(() => tests.request());
    await finishWithin(ms, promise);
    unsubscribe();
  }

  private emit(event: PoolEvent): void {
    for (const listener of this.listeners) listener(event);
  }
}
