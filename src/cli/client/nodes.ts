import type { NodeView, SourceView } from "../../admin/node-view.ts";
import { OperatorError } from "../../base/errors.ts";
import { printable } from "../../base/log.ts";
import { parseNodeUrl } from "../../config/kinds.ts";
import { addressOf } from "../../server/listen.ts";
import { print, type Run, table } from "../command.ts";
import { type Api, ApiRefusal, connectToApi, type Listing } from "./api.ts";

type NodeListing = Pick<Listing<NodeView>, "results"> & { failbacks?: SourceView[] };

async function listNodes(api: Api): Promise<NodeListing> {
  try {
    return await api<NodeListing>("GET", "/nodes");
  } catch (error) {
    if (error instanceof ApiRefusal && error.status === 404) return { results: [] };
    throw error;
  }
}

function show({ results, failbacks = [] }: NodeListing): Promise<void> {
  const rows = results.map(
    ({ service, server, active, maintenance, health, weight, priority, backlog, reason, diverged }) => {
      const state = active ? `${health}${maintenance ? ", drained" : ""}${diverged ? ", diverged" : ""}` : "inactive";
      return [service, server, state, weight, priority, backlog ?? "?", reason].map((cell) => printable(String(cell)));
    },
  );
  for (const { service, server, health, reason } of failbacks) {
    rows.push([service, server, `${health}, failback`, "", "", "", reason].map(printable));
  }
  if (rows.length === 0) return print("There are no nodes.");
  return print(table([["SERVICE", "NODE", "STATE", "WEIGHT", "PRIORITY", "BACKLOG", "REASON"], ...rows]));
}

function isNamed({ server, host, port, name }: NodeView, word: string): boolean {
  return server === parseNodeUrl(word) || name === word || [host, addressOf(host, port)].includes(word.toLowerCase());
}

export const run: Run = async (invocation) => {
  const [action = "list", ...words] = invocation.words;
  const isSwitch = (action === "drain" || action === "resume") && words.length > 0;
  if (!isSwitch && (action !== "list" || words.length > 0)) {
    throw new OperatorError("expected nodes list, nodes drain NODE… or nodes resume NODE…");
  }
  const api = await connectToApi(invocation);
  const listing = await listNodes(api);
  if (!isSwitch) return show(listing).then(() => 0);

  const nodes = listing.results;
  const unknown = words.find((word) => !nodes.some((node) => isNamed(node, word)));
  if (unknown !== undefined) throw new OperatorError(`no node is called ${unknown}; waypost nodes lists them`);
  const named = nodes.filter((node) => words.some((word) => isNamed(node, word)));
  const maintenance = action === "drain";
  const patches = named.map(({ host, port, service, server }) => ({ host, port, service, server, maintenance }));
  await show(await api<NodeListing>("PUT", "/nodes", patches));
  return 0;
};
