import { hostname } from "node:os";
import { messageOf } from "../../base/errors.ts";
import { VERSION } from "../../base/version.ts";
import { checksFiles } from "../../config/config.ts";
import { isPodcast } from "../../config/options/podcast.ts";
import type { Node } from "../../pool/node.ts";
import type { Pool } from "../../pool/pool.ts";
import type { Dispatcher } from "../../queue/dispatcher.ts";
import { consumerName } from "../../status/queue.ts";
import { samplesOf, totalsOf } from "../../status/totals.ts";
import type { ProblemTracker } from "../../status/tracker.ts";
import type { AdminDeps } from "../deps.ts";
import { viewFailbacks, viewNodes } from "../node-view.ts";
import { viewProblem } from "../problem-routes.ts";
import { viewQueue } from "../queue-routes.ts";
import type { Overview, Queue, Service, Traffic } from "./shapes.ts";
import { type Baselines, readPool } from "./shares.ts";

async function viewService(deps: AdminDeps, pool: Pool, baselines: Baselines): Promise<Service> {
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
    is_podcast: mode === "redirect" && isPodcast(pool.options),
    failback: viewFailbacks(deps, [pool])[0] ?? null,
    checks_files: mode === "redirect" && checksFiles(pool.options),
    reference_fault: fault ? { reason: fault.reason, since: new Date(fault.since).toISOString() } : null,
    shared_since: new Date(baseline.at).toISOString(),
    // Long lists of networks are left out, since this is sent every few seconds.
    nodes: views.map(({ networks: _, except: __, ...view }) => ({
      serving: false,
      share: 0,
      shared: 0,
      ...view,
      ...figures.get(view.server),
    })),
  };
}

async function readQueue(dispatcher: Dispatcher, nodes: readonly Node[]): Promise<Queue> {
  const [states, dead] = await Promise.all([dispatcher.states(), dispatcher.queue.deadLetterTotals()]);
  const backlogs = states.map((state) => ({ ...viewQueue(state), name: consumerName(state.consumer, nodes) }));
  return { backlogs, dead_letters: dead.entries };
}

function viewTraffic(tracker: ProblemTracker): Traffic {
  return {
    speed: tracker.traffic.speed() ?? null,
    recent: {
      failbacks: tracker.recent("failbacks"),
      unserved: tracker.recent("unserved"),
      server_errors: tracker.recent("server_errors"),
    },
    points: tracker.traffic.points(),
  };
}

/** All that the dashboard shows at a glance. It answers even while the queue does not. */
export async function overview(deps: AdminDeps, baselines: Baselines): Promise<Overview> {
  const { live, pools, mode } = deps;
  const [metrics, { problems, pastLosses }, services, queue] = await Promise.all([
    mode.metrics(),
    deps.problems.check(),
    Promise.all(pools.all.map((pool) => viewService(deps, pool, baselines))),
    mode.dispatcher ? readQueue(mode.dispatcher, pools.nodes).catch(messageOf) : null,
  ]);
  const [countsFailing] = samplesOf(metrics, "counts_failing");
  return {
    mode: live.current.mode,
    host: hostname(),
    version: VERSION,
    now: new Date().toISOString(),
    started_at: new Date(performance.timeOrigin).toISOString(),
    services,
    totals: totalsOf(metrics),
    traffic: viewTraffic(deps.problems),
    is_demo: live.isDemo ?? false,
    counting: !countsFailing ? "off" : countsFailing.value > 0 ? "failing" : "on",
    problems: problems.map((problem) => ({ ...viewProblem(problem), noticed: problem.noticed })),
    past_losses: pastLosses,
    queue,
  };
}
