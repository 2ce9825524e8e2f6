import { type ApiFields, apiFields } from "../config/node-fields.ts";
import { type FactsView, notesOn, viewFacts } from "../pool/fact-view.ts";
import type { Node } from "../pool/node.ts";
import type { Pool } from "../pool/pool.ts";
import { rank } from "../pool/priority-tiers.ts";
import type { Source } from "../pool/source.ts";
import type { AdminDeps } from "./deps.ts";
import { type DivergenceView, viewDivergence } from "./entry-view.ts";

/** What pings and file checks have shown of a node or a failback. */
export interface SourceView {
  service: string;
  server: string;
  health: Source["health"]["state"];
  reason: string;
  since: string;
  latency_ms: number | null;
  /** These three are there in redirect mode only. `notes` has the unusual facts in words. */
  facts?: FactsView;
  notes?: string[];
  checks?: { found: number; not_found: number };
}

export interface NodeView extends SourceView, ApiFields {
  host: string;
  port: number;
  requests: number;
  /** Writes waiting for it; null while the queue cannot be reached. */
  backlog: number | null;
  /** In replicate mode, the write that showed that its data differs from the others'. */
  diverged?: DivergenceView;
}

function viewSource({ live, pools }: AdminDeps, source: Source): SourceView {
  const { service, server, config, health, since, latency, checks } = source;
  const options = live.current.mode === "redirect" ? pools.get(service)?.options : undefined;
  return {
    service,
    server,
    health: health.state,
    reason: config.active ? health.reason : "inactive, so not pinged",
    since: new Date(since).toISOString(),
    latency_ms: latency === undefined ? null : Number(latency.toFixed(1)),
    ...(options && {
      facts: viewFacts(source),
      notes: notesOn(source, options),
      checks: { found: checks.found, not_found: checks.notFound },
    }),
  };
}

/** In priority order. */
export async function viewNodes(deps: AdminDeps, nodes: readonly Node[]): Promise<NodeView[]> {
  const states = await deps.mode.dispatcher?.states().catch(() => null);
  const queues = new Map(states?.map((state) => [state.consumer, state]));
  return nodes
    .toSorted((a, b) => rank(a) - rank(b))
    .map((node) => ({
      host: node.origin.hostname,
      port: node.origin.port,
      ...apiFields(node.config),
      ...viewSource(deps, node),
      requests: node.requests,
      backlog: states === null ? null : (queues.get(node.server)?.depth ?? 0),
      diverged: viewDivergence(queues.get(node.server)?.divergence) ?? undefined,
    }));
}

/** A failback is no node: it cannot be changed through the admin API, so it is listed apart. */
export function viewFailbacks(deps: AdminDeps, pools: readonly Pool[]): SourceView[] {
  if (deps.live.current.mode !== "redirect") return [];
  return pools.flatMap(({ failback }) => (failback ? [viewSource(deps, failback)] : []));
}
