import type { Config } from "../../config/config.ts";
import type { Node } from "../../pool/node.ts";
import type { Pool } from "../../pool/pool.ts";
import { Throttle } from "../../pool/throttle.ts";
import { ANYONE } from "../../redirect/client.ts";
import { select } from "../../redirect/select/select.ts";
import type { AdminDeps } from "../deps.ts";

/** A target that is no index. */
const ANY_FILE = "/";
const SHORTEST_PERIOD_MS = 2 * 60_000;
const FEWEST_REQUESTS = 200;

export interface Reading {
  at: number;
  shares: Map<Node, number>;
  requests: Map<Node, number>;
}

function sharesIn(pool: Pool, mode: Config["mode"]): Map<Node, number> {
  if (mode === "redirect") return select(pool, ANYONE, ANY_FILE).shares(Math.random);
  const { serving } = pool;
  const { policy } = pool.options;
  if (policy === "random") {
    const best = serving.tiers[0]?.nodes ?? [];
    const total = best.reduce((weight, { config }) => weight + config.weight, 0);
    return new Map(best.map((node) => [node, node.config.weight / total]));
  }

  const takers = policy === "priority" ? serving.ranked.slice(0, 1) : serving.ranked;
  return new Map(takers.map((node) => [node, 1 / takers.length]));
}

export function readPool({ live, mode }: AdminDeps, pool: Pool): Reading {
  const requestsOf = (node: Node): number => {
    const attempts = live.current.mode === "replicate" ? mode.attemptsOn?.(node) : undefined;
    return attempts ? attempts.success.get + attempts.failure.get : node.requests;
  };
  const requests = new Map(pool.nodes.map((node) => [node, requestsOf(node)]));
  return { at: Date.now(), shares: sharesIn(pool, live.current.mode), requests };
}

function haveSameShares({ shares: a }: Reading, { shares: b }: Reading): boolean {
  return a.size === b.size && [...a].every(([node, share]) => b.get(node) === share);
}

function requestsBetween(from: Reading, to: Reading): number {
  return [...to.requests].reduce((sum, [node, count]) => sum + count - (from.requests.get(node) ?? 0), 0);
}

/**
 * From where each service's actual shares are counted. That moves up now and then, and at once when the configured
 * shares change: older requests were shared out by other rules.
 */
export class Baselines {
  private readonly periods = new WeakMap<Pool, { from: Reading; next: Reading }>();

  /** Takes in the latest reading, and gives the one to count from. */
  advance(pool: Pool, now: Reading): Reading {
    let period = this.periods.get(pool);
    if (!period || !haveSameShares(period.from, now)) period = { from: now, next: now };
    else if (now.at - period.next.at >= SHORTEST_PERIOD_MS && requestsBetween(period.next, now) >= FEWEST_REQUESTS)
      period = { from: period.next, next: now };
    this.periods.set(pool, period);
    return period.from;
  }
}

/** Follows every change of the pools, so that the baselines are right though no page was open. */
export function keepBaselines(deps: AdminDeps): Baselines {
  const { pools } = deps;
  const baselines = new Baselines();
  const throttles = new WeakMap<Pool, Throttle>();
  const mark = (pool: Pool | undefined): void => {
    if (!pool) return;
    const throttle =
      throttles.get(pool) ??
      new Throttle(
        () => pool.nodes.length,
        () => baselines.advance(pool, readPool(deps, pool)),
      );
    throttles.set(pool, throttle);
    throttle.request();
  };
  pools.all.forEach(mark);
  pools.subscribe((event) => {
    if (event.type === "nodes") pools.all.forEach(mark);
    else if (event.type === "freshness") mark(pools.get(event.service));
    else if (event.type === "health") mark(pools.get(event.node.service));
  });
  return baselines;
}
