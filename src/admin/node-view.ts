import type { Node } from "../pool/node.ts";
import { rank } from "../pool/priority-tiers.ts";
import type { AdminDeps } from "./deps.ts";

export interface NodeView {
  host: string;
  port: number;
  priority: number;
  active: boolean;
  maintenance: boolean;
  service: string;
  server: string;
  name: string | undefined;
  weight: number;
  ping: string | undefined;
  networks: string[] | undefined;
  country: string[] | undefined;
  continent: string[] | undefined;
  health: Node["health"]["state"];
  reason: string;
  since: string;
  latency_ms: number | null;
  requests: number;
  /** Writes waiting for it; null while the queue cannot be reached. */
  backlog: number | null;
}

/** In priority order. */
export async function viewNodes({ mode }: AdminDeps, nodes: readonly Node[]): Promise<NodeView[]> {
  const states = await mode.dispatcher?.states().catch(() => null);
  const depths = new Map(states?.map(({ consumer, depth }) => [consumer, depth]));
  return nodes
    .toSorted((a, b) => rank(a) - rank(b))
    .map(({ origin, config, service, server, health, since, latency, requests }) => ({
      host: origin.hostname,
      port: origin.port,
      priority: config.priority,
      active: config.active,
      maintenance: config.maintenance,
      service,
      server,
      name: config.name,
      weight: config.weight,
      ping: config.ping,
      networks: config.networks,
      country: config.country,
      continent: config.continent,
      health: health.state,
      reason: config.active ? health.reason : "inactive, so not pinged",
      since: new Date(since).toISOString(),
      latency_ms: latency === undefined ? null : Number(latency.toFixed(1)),
      requests,
      backlog: states === null ? null : (depths.get(server) ?? 0),
    }));
}
