import type { Log } from "../base/log.ts";
import { shown } from "../config/setting.ts";
import type { Upstream } from "../http/upstream.ts";
import { confirmationDelay, nextPingDelay } from "./health.ts";
import { pingMirror } from "./mirror-ping.ts";
import { basePing, type PingPlan, ping } from "./ping.ts";
import type { Pool, PoolEvent } from "./pool.ts";
import type { Pools } from "./pools.ts";
import type { Source } from "./source.ts";

const EXPIRE_FACTS_EVERY_MS = 1000;

interface Watch {
  pool: Pool;
  /** What the ping depends on; a change calls for a new ping at once. */
  settings: string;
  /** Undefined while a ping is out. */
  timer?: ReturnType<typeof setTimeout> | undefined;
  dueAt: number;
}

function settingsOf({ config }: Source, { options }: Pool): string {
  return JSON.stringify([config.ping, config.method, config.pingPattern, config.pingStatus, config.query, options]);
}

/** Pings each node and failback on a timer of its own, so that none waits for another. */
export class Monitor {
  private readonly watches = new Map<Source, Watch>();
  private unsubscribe: (() => void) | undefined;
  private expiry: ReturnType<typeof setInterval> | undefined;

  constructor(
    private readonly pools: Pools,
    /** Redirect mode: the nodes are mirrors, and there may be a failback. */
    private readonly hasMirrors: boolean,
    private readonly upstream: Upstream,
    private readonly log: Log,
  ) {}

  start(): void {
    this.unsubscribe = this.pools.subscribe((event) => this.onEvent(event));
    if (this.hasMirrors) this.expiry = setInterval(() => this.expireFacts(), EXPIRE_FACTS_EVERY_MS);
    this.watchAll();
  }

  stop(): void {
    this.unsubscribe?.();
    clearInterval(this.expiry);
    for (const source of this.watches.keys()) this.forget(source);
  }

  private expireFacts(): void {
    const now = performance.now();
    for (const { sources } of this.pools.all) for (const { facts } of sources) facts.expire(now);
  }

  private onEvent(event: PoolEvent): void {
    if (event.type === "nodes") {
      this.watchAll();
      return;
    }
    if (event.type === "freshness") return;
    const { node } = event;
    const watch = this.watches.get(node);
    if (event.type === "health") {
      this.logHealth(node);
    } else if (watch?.timer) {
      const delay = confirmationDelay(watch.pool.options.refresh);
      if (performance.now() + delay < watch.dueAt) this.schedule(node, watch, delay);
    }
  }

  private logHealth({ role, service, server, health: { state, reason } }: Source): void {
    this.log[state === "up" ? "info" : "warn"](`${role} is ${state}`, {
      service,
      [role]: shown(server, "url"),
      reason,
    });
  }

  private watchAll(): void {
    const gone = new Set(this.watches.keys());
    for (const pool of this.pools.all) {
      const sources = this.hasMirrors && pool.failback ? [...pool.nodes, pool.failback] : pool.nodes;
      for (const source of sources.filter((candidate) => pool.pings(candidate))) {
        gone.delete(source);
        const settings = settingsOf(source, pool);
        if (this.watches.get(source)?.settings === settings) continue;
        this.forget(source);
        const watch: Watch = { pool, settings, dueAt: 0 };
        this.watches.set(source, watch);
        void this.check(source, watch);
      }
    }
    for (const source of gone) this.forget(source);
  }

  private forget(source: Source): void {
    clearTimeout(this.watches.get(source)?.timer);
    this.watches.delete(source);
  }

  private schedule(source: Source, watch: Watch, delay: number): void {
    clearTimeout(watch.timer);
    watch.dueAt = performance.now() + delay;
    watch.timer = setTimeout(() => void this.check(source, watch), delay);
  }

  private planFor({ role, server, config }: Source, { options }: Pool): PingPlan {
    return role === "node" ? { node: config, options, isMirror: this.hasMirrors } : basePing(server, options);
  }

  private async check(source: Source, watch: Watch): Promise<void> {
    const { pool } = watch;
    const { upstream } = this;
    const started = performance.now();
    watch.timer = undefined;
    const plan = this.planFor(source, pool);
    const result = await (plan.isMirror ? pingMirror(upstream, source, plan) : ping(upstream, plan));
    if (this.watches.get(source) !== watch) return;
    this.log.debug("ping", { node: shown(source.server, "url"), ok: result.ok, reason: result.reason });
    if (result.ok) source.latency = performance.now() - started;
    const was = source.health.state;
    if (!result.inconclusive) pool.reportPing(source, result);
    // A node's change of health comes as an event, since other traffic can cause one too.
    if (source.role === "failback" && source.health.state !== was) this.logHealth(source);
    this.schedule(source, watch, nextPingDelay(source.health, pool.options.refresh));
  }
}
