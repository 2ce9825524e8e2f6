import type { ServiceConfig } from "../config/config.ts";
import { parseNodeUrl } from "../config/kinds.ts";
import { countryWarnings } from "../config/node.ts";
import { shown } from "../config/setting.ts";
import { pathOf } from "../http/url.ts";
import type { NodeEdit } from "../pool/changes.ts";
import type { AdminDeps } from "./deps.ts";
import { type AdminContext, type AdminRouter, ApiError, success } from "./envelope.ts";
import { queryKeys } from "./guard.ts";
import { jsonBody } from "./input.ts";
import { type Newcomers, type Plan, planDelete, planPut, planPutAll, type Selector, selects } from "./node-edits.ts";
import { type NodePatch, readHost, readPatch, readPort } from "./node-patch.ts";
import { viewFailbacks, viewNodes } from "./node-view.ts";

const PATHS = ["/nodes", "/nodes/:host", "/nodes/:host/:port"];
const SELECTOR_KEYS = queryKeys("service", "server");

function selectorOf(c: AdminContext): Selector {
  const { host, port }: { host?: string; port?: string } = c.req.param();
  const { service, server } = c.req.query();
  return {
    host: host === undefined ? undefined : readHost(host),
    port: port === undefined ? undefined : readPort(port),
    service,
    server: server === undefined ? undefined : (parseNodeUrl(server) ?? server),
  };
}

function noSuchNode(): ApiError {
  return new ApiError(404, "there is no such node; GET /nodes lists them");
}

interface Outcome {
  edits: NodeEdit[];
  /** Queued writes that went with a removed or deactivated node. */
  discarded: number;
}

async function change(
  { registry, mode, log }: AdminDeps,
  plan: (services: ServiceConfig[]) => NodeEdit[],
  renames: Plan["renames"] = [],
): Promise<Outcome> {
  const { dispatcher } = mode;
  let edits: NodeEdit[] = [];
  const store = (): Promise<void> =>
    registry.edit((services) => {
      edits = plan(services);
      if (dispatcher && edits.some(({ server }) => server.includes("?"))) {
        throw new ApiError(400, "server: a node's URL may have a query only in redirect mode");
      }
      return edits;
    });
  const isMove = renames.length > 0;
  for (const { consumer } of (isMove && (await dispatcher?.states())) || []) {
    if (renames.some(({ to }) => to === consumer))
      throw new ApiError(409, `a backlog is kept for ${consumer}; discard that first`);
  }
  try {
    await (isMove && dispatcher ? dispatcher.handOver(renames, store) : store());
  } catch (error) {
    if (isMove) await dispatcher?.reconcile();
    throw error;
  }
  for (const { service, server, node } of edits) {
    const { weight, priority, active, maintenance } = node ?? {};
    const fields = { service, node: shown(server, "url"), weight, priority, active, maintenance };
    log.info(`a node was ${node ? "set" : "removed"} through the admin API`, fields);
    for (const warning of node ? countryWarnings(node) : []) log.warn(warning, { service, node: fields.node });
  }
  const removed = edits.filter(({ node }) => node === null).map(({ server }) => server);
  return { edits, discarded: (await dispatcher?.reconcile(removed)) ?? 0 };
}

async function newcomersOf({ live, mode }: AdminDeps): Promise<Newcomers> {
  const states = (live.current.mode === "replicate" && (await mode.dispatcher?.states())) || [];
  const orphans = states.filter(({ orphaned, consumer }) => orphaned && URL.canParse(consumer));
  return { activate: live.current.activateNewNodes, orphans: orphans.map(({ consumer }) => consumer) };
}

/** `waypost nodes resume` says `maintenance: false`, which also clears a divergence, even on a node that was not drained. */
async function resume({ mode }: AdminDeps, { edits }: Outcome, patch: NodePatch, address: Selector): Promise<void> {
  if (patch.fields.maintenance !== false) return;
  for (const { service, server, node } of edits) {
    if (node && selects(address, service, server)) await mode.dispatcher?.resume(server);
  }
}

export function addNodeRoutes(admin: AdminRouter, deps: AdminDeps): void {
  const { pools, nodeLock } = deps;

  const report = async (c: AdminContext, { edits, discarded }: Outcome, status: 201 | 202): Promise<Response> => {
    const touched = new Set(edits.map(({ service, server }) => `${service}/${server}`));
    const nodes = pools.nodes.filter(({ service, server }) => touched.has(`${service}/${server}`));
    const results = await viewNodes(deps, nodes);
    return success(c, { total: results.length, results, ...(discarded > 0 && { discarded }) }, status);
  };

  admin.use("/nodes/*", (c, next) => {
    if (c.req.path.includes("//")) throw new ApiError(400, "the host or the port is empty");
    return next();
  });

  admin.on("GET", PATHS, async (c) => {
    const selector = selectorOf(c);
    const nodes = pools.nodes.filter(({ service, server }) => selects(selector, service, server));
    if (nodes.length === 0) throw noSuchNode();
    const { host, server, service } = selector;
    const listed = pools.all.filter(({ name }) => !host && !server && (service ?? name) === name);
    const failbacks = viewFailbacks(deps, listed);
    const results = await viewNodes(deps, nodes);
    return success(c, { total: nodes.length, results, ...(failbacks.length > 0 && { failbacks }) });
  });

  admin.put("/nodes/:host/:port", SELECTOR_KEYS, async (c) => {
    const address = { ...selectorOf(c), host: readHost(c.req.param("host")), port: readPort(c.req.param("port")) };
    const patch = readPatch(await jsonBody(c));
    return nodeLock.run(async () => {
      const newcomers = await newcomersOf(deps);
      const plan = (services: ServiceConfig[]): Plan => planPut(services, address, patch, newcomers);
      const current = pools.all.map(({ name, options, nodes }) => ({
        name,
        options,
        nodes: nodes.map(({ config }) => config),
      }));
      const { created, renames } = plan(current);
      const outcome = await change(deps, (services) => plan(services).edits, renames);
      await resume(deps, outcome, patch, {});
      return report(c, outcome, created ? 201 : 202);
    });
  });

  admin.put("/nodes", async (c) => {
    const body = await jsonBody(c);
    if (!Array.isArray(body)) throw new ApiError(400, "expected a JSON array of nodes, each with host and port");
    const patches = body.map(readPatch);
    return nodeLock.run(async () => {
      const newcomers = await newcomersOf(deps);
      const outcome = await change(deps, (services) => planPutAll(services, patches, newcomers));
      for (const patch of patches) await resume(deps, outcome, patch, patch);
      return report(c, outcome, 202);
    });
  });

  admin.use("/nodes/:host", (c, next) => {
    if (c.req.method !== "PUT") return next();
    throw new ApiError(400, "name both a host and a port: PUT /nodes/:host/:port");
  });

  admin.on("DELETE", PATHS, SELECTOR_KEYS, async (c) => {
    const selector = selectorOf(c);
    // A script with an empty variable in /nodes/$HOST must not remove every node.
    if (pathOf(c.req.url).endsWith("/")) throw new ApiError(400, "the host or the port is empty");
    const plan = (services: ServiceConfig[]): NodeEdit[] => {
      const edits = planDelete(services, selector);
      if (edits.length === 0 && Object.values(selector).some((value) => value !== undefined)) throw noSuchNode();
      return edits;
    };
    const { edits, discarded } = await nodeLock.run(() => change(deps, plan));
    return success(c, { total: edits.length, discarded });
  });
}
