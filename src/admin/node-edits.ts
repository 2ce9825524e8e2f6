import { DEFAULT_SERVICE, type ServiceConfig } from "../config/config.ts";
import { parseNodeUrl } from "../config/kinds.ts";
import { conflictIn } from "../config/node.ts";
import { inheritedFields, NODE_DEFAULTS, type NodeConfig } from "../config/node-fields.ts";
import { originOf } from "../http/url.ts";
import type { NodeEdit } from "../pool/changes.ts";
import { ApiError } from "./envelope.ts";
import type { NodePatch } from "./node-patch.ts";

/** Picks nodes. One host and port may serve several services or base paths; the last two keys narrow that down. */
export interface Selector {
  host?: string | undefined;
  port?: number | undefined;
  service?: string | undefined;
  server?: string | undefined;
}

export function selects(selector: Selector, service: string, server: string): boolean {
  // Parsing is the slow part, and a long list is searched once for each of its items.
  if (selector.host !== undefined && !server.includes(selector.host)) return false;
  const { hostname, port } = originOf(new URL(server));
  return (
    (selector.host ?? hostname) === hostname &&
    (selector.port ?? port) === port &&
    (selector.service ?? service) === service &&
    (selector.server ?? server) === server
  );
}

function find(services: readonly ServiceConfig[], selector: Selector): { service: string; node: NodeConfig }[] {
  return services.flatMap(({ name, nodes }) =>
    nodes.filter((node) => selects(selector, name, node.server)).map((node) => ({ service: name, node })),
  );
}

function moved(server: string, host: string | undefined, port: number | undefined): string {
  const url = new URL(server);
  if (host !== undefined) url.hostname = host.includes(":") ? `[${host}]` : host;
  if (port !== undefined) url.port = String(port);
  return parseNodeUrl(url.href) ?? server;
}

function serviceFor(services: readonly ServiceConfig[], name: string | undefined): ServiceConfig {
  const implied = services.length === 1 ? services[0]?.name : DEFAULT_SERVICE;
  const service = services.find((candidate) => candidate.name === (name ?? implied));
  if (service) return service;
  const names = services.map((candidate) => candidate.name).join(", ");
  throw new ApiError(400, `service: expected one of ${names}; to add a service, put it in the config file and reload`);
}

/** A new node is pinged like the others of its service. */
function newNode(service: ServiceConfig, server: string, active: boolean): NodeConfig {
  const [sibling] = service.nodes;
  return { ...NODE_DEFAULTS, server, active, ...(sibling ? inheritedFields(sibling) : { anyAnswer: true }) };
}

/** How a node that a PUT makes starts out. */
export interface Newcomers {
  activate: boolean;
  /** Nodes that have left the config, and whose backlog is kept. They come back active, or it would be discarded. */
  orphans: readonly string[];
}

export interface Plan {
  edits: NodeEdit[];
  created: boolean;
  renames: { from: string; to: string }[];
}

/** Merges a patch into the nodes at an address, or makes a node there. A new host or port renames. */
export function planPut(
  services: readonly ServiceConfig[],
  address: Selector & { host: string; port: number },
  patch: NodePatch,
  { activate, orphans }: Newcomers,
): Plan {
  const selector = { ...address, service: patch.service ?? address.service, server: patch.server ?? address.server };
  if (selector.server !== undefined && !selects({ host: address.host, port: address.port }, "", selector.server)) {
    throw new ApiError(400, `server: expected a URL on ${address.host}, port ${address.port}`);
  }
  const found = find(services, selector);
  const created = found.length === 0;
  if (created) {
    const service = serviceFor(services, selector.service);
    const scheme = address.port === 443 ? "https" : "http";
    const server = selector.server ?? moved(`${scheme}://localhost`, address.host, address.port);
    const returning = orphans.filter((orphan) => selects(selector, service.name, orphan));
    const isMove = moved(server, patch.host, patch.port) !== server;
    for (const url of isMove && returning.length > 0 ? returning : [server]) {
      const hasBacklog = orphans.includes(url) || orphans.includes(moved(url, patch.host, patch.port));
      found.push({ service: service.name, node: newNode(service, url, activate || hasBacklog) });
    }
  }
  const plan: Plan = { edits: [], created, renames: [] };
  for (const { service, node } of found) {
    const server = moved(node.server, patch.host, patch.port);
    if (server !== node.server) {
      if (find(services, { service, server }).length > 0) throw new ApiError(409, `${server} is already a node`);
      plan.edits.push({ service, server: node.server, node: null });
      if (!created || orphans.includes(node.server)) plan.renames.push({ from: node.server, to: server });
    }
    const merged = { ...node, ...patch.fields, server };
    const conflict = conflictIn(merged);
    if (conflict) throw new ApiError(400, `exclusive: ${conflict}`);
    plan.edits.push({ service, server, node: merged });
  }
  return plan;
}

const MOST_IN_ONE_PUT = 1000;

/** Applies the patches in order, each to the result of those before it. */
export function planPutAll(services: readonly ServiceConfig[], patches: NodePatch[], newcomers: Newcomers): NodeEdit[] {
  if (patches.length > MOST_IN_ONE_PUT) throw new ApiError(400, `send at most ${MOST_IN_ONE_PUT} nodes at a time`);
  const working = services.map((service) => ({ ...service, nodes: [...service.nodes] }));
  const edits = new Map<string, NodeEdit>();
  for (const [index, patch] of patches.entries()) {
    const { host, port } = patch;
    if (host === undefined || port === undefined) throw new ApiError(400, `item ${index + 1} needs a host and a port`);
    for (const edit of planPut(working, { host, port }, patch, newcomers).edits) {
      const nodes = working.find(({ name }) => name === edit.service)?.nodes ?? [];
      const at = nodes.findIndex(({ server }) => server === edit.server);
      if (edit.node) nodes[at < 0 ? nodes.length : at] = edit.node;
      edits.set(`${edit.service}/${edit.server}`, edit);
    }
  }
  return [...edits.values()];
}

export function planDelete(services: readonly ServiceConfig[], selector: Selector): NodeEdit[] {
  return find(services, selector).map(({ service, node }) => ({ service, server: node.server, node: null }));
}
