import { type ApiFields, apiFields } from "../config/node-fields.ts";
import type { Node } from "../pool/node.ts";
import { rank } from "../pool/priority-tiers.ts";
import type { AdminDeps } from "./deps.ts";
import { type DivergenceView, viewDivergence } from "./entry-view.ts";

export interface NodeView extends ApiFields {
  host: string;
  port: number;
  service: string;
  server: string;
  health: Node["health"]["state"];
  reason: string;
  since: string;
  latency_ms: number | null;
  requests: number;
  /** Writes waiting for it; null while the queue cannot be reached. */
  backlog: number | null;
  /** In replicate mode, the write that showed that its data differs from the others'. */
  diverged?: DivergenceView;
}

/** In priority order. */
export async function viewNodes({ mode }: AdminDeps, nodes: readonly Node[]): Promise<NodeView[]> {
  const states = await mode.dispatcher?.states().catch(() => null);
  const queues = new Map(states?.map((state) => [state.consumer, state]));
  return nodes
    .toSorted((a, b) => rank(a) - rank(b))
    .map(({ origin, config, service, server, health, since, latency, requests }) => ({
      host: origin.hostname,
      port: origin.port,
      service,
      server,
      ...apiFields(config),
      health: health.state,
      reason: config.active ? health.reason : "inactive, so not pinged",
      since: new Date(since).toISOString(),
      latency_ms: latency === undefined ? null : Number(latency.toFixed(1)),
      requests,
      backlog: states === null ? null : (queues.get(server)?.depth ?? 0),
      diverged: viewDivergence(queues.get(server)?.divergence) ?? undefined,
    }));
}
