import { hostname } from "node:os";
import { messageOf } from "../../base/errors.ts";
import { VERSION } from "../../base/version.ts";
import { checksFiles } from "../../config/config.ts";
import type { Node } from "../../pool/node.ts";
import type { Pool } from "../../pool/pool.ts";
import type { Dispatcher } from "../../queue/dispatcher.ts";
import type { Metric, Sample } from "../../stats/metrics.ts";
import type { AdminDeps } from "../deps.ts";
import { viewNodes } from "../node-view.ts";
import { viewQueue } from "../queue-routes.ts";
import type { Overview, Queue, Service, Totals } from "./shapes.ts";
import { type Baselines, readPool } from "./shares.ts";

/** The sum of a metric's samples, or of those that `picks` chooses. */
function sum(metrics: Metric[], name: string, picks: (sample: Sample) => boolean = () => true): number {
  const samples = metrics.find((metric) => metric.name === name)?.samples ?? [];
  return samples.filter(picks).reduce((total, { value }) => total + value, 0);
}

function totalsOf(metrics: Metric[]): Totals {
  return {
    requests: sum(metrics, "request_duration_seconds", ({ suffix }) => suffix === "_count"),
    failbacks: sum(metrics, "failbacks_total"),
    unserved: sum(metrics, "unserved_total"),
    server_errors: sum(metrics, "proxy_responses_total", ({ labels }) => labels?.class === "5xx"),
    turned_away: sum(metrics, "proxy_turned_away_total"),
    queued: sum(metrics, "queue_appends_total", ({ labels }) => labels?.result === "stored"),
    no_room: sum(metrics, "queue_appends_total", ({ labels }) => labels?.result === "no_room"),
    divergences: sum(metrics, "divergences_total"),
    stale_reads: sum(metrics, "stale_reads_total"),
    stats_lost: sum(metrics, "stats_records_total", ({ labels }) => labels?.result !== "sent"),
    counts_lost: sum(metrics, "counts_dropped_total"),
  };
}

async function viewService(
  deps: AdminDeps,
  pool: Pool,
  baselines: Baselines,
): Promise<Omit<Service, "failbacks" | "unserved">> {
  const { mode } = deps.live.current;
  const now = readPool(deps, pool);
  const baseline = baselines.advance(pool, now);
  const figuresOf = (node: Node): { serving: boolean; share: number; requests: number; shared: number } => {
    const requests = now.requests.get(node) ?? 0;
    const shared = requests - (baseline.requests.get(node) ?? 0);
    return { serving: node.serving, share: now.shares.get(node) ?? 0, requests, shared };
  };
  const fault = pool.referenceFault;
  const figures = new Map(pool.nodes.map((node) => [node.server, figuresOf(node)]));
  const views = await viewNodes(deps, pool.nodes);
  return {
    name: pool.name,
    has_failback: mode === "redirect" && pool.options.failback !== undefined,
    checks_files: mode === "redirect" && checksFiles(pool.options),
    reference_fault: fault ? { reason: fault.reason, since: new Date(fault.since).toISOString() } : null,
    shared_since: new Date(baseline.at).toISOString(),
    // Long lists of networks are left out, since this is sent every few seconds.
    nodes: views.map(({ networks: _, ...view }) => ({
      serving: false,
      share: 0,
      shared: 0,
      ...view,
      ...figures.get(view.server),
    })),
  };
}

async function readQueue(dispatcher: Dispatcher): Promise<Queue> {
  const { queue } = dispatcher;
  const [states, dead, [first]] = await Promise.all([
    dispatcher.states(),
    queue.deadLetterTotals(),
    queue.deadLetters({ after: 0, limit: 1 }),
  ]);
  return {
    backlogs: states.map(viewQueue),
    dead_letters: dead.entries,
    first_died_at: first ? new Date(first.diedAt).toISOString() : null,
  };
}

/** All that the dashboard shows at a glance. It answers even while the queue does not. */
export async function overview(deps: AdminDeps, baselines: Baselines): Promise<Overview> {
  const { live, pools, mode } = deps;
  const [metrics, services, queue] = await Promise.all([
    mode.metrics(),
    Promise.all(pools.all.map((pool) => viewService(deps, pool, baselines))),
    mode.dispatcher ? readQueue(mode.dispatcher).catch(messageOf) : null,
  ]);
  const has = (name: string): boolean => metrics.some((metric) => metric.name === name);
  return {
    mode: live.current.mode,
    host: hostname(),
    version: VERSION,
    now: new Date().toISOString(),
    started_at: new Date(performance.timeOrigin).toISOString(),
    services: services.map((service) => {
      const isOwn = ({ labels }: Sample): boolean => labels?.service === service.name;
      const failbacks = sum(metrics, "failbacks_total", isOwn);
      return { ...service, failbacks, unserved: sum(metrics, "unserved_total", isOwn) };
    }),
    totals: totalsOf(metrics),
    counting: !has("counts_failing") ? "off" : sum(metrics, "counts_failing") > 0 ? "failing" : "on",
    nats_down: has("nats_up") && sum(metrics, "nats_up") === 0,
    queue,
  };
}
