import type { NodeView } from "../../admin/node-view.ts";
import { OperatorError } from "../../base/errors.ts";
import { printable } from "../../base/log.ts";
import { parseNodeUrl } from "../../config/kinds.ts";
import { addressOf } from "../../server/listen.ts";
import { print, type Run, table } from "../command.ts";
import { type Api, ApiRefusal, connectToApi, type Listing } from "./api.ts";

async function listNodes(api: Api): Promise<NodeView[]> {
  try {
    return (await api<Listing<NodeView>>("GET", "/nodes")).results;
  } catch (error) {
    if (error instanceof ApiRefusal && error.status === 404) return [];
    throw error;
  }
}

function show(nodes: NodeView[]): Promise<void> {
  const rows = nodes.map(
    ({ service, server, active, maintenance, health, weight, priority, backlog, reason, diverged }) => {
      const state = active ? `${health}${maintenance ? ", drained" : ""}${diverged ? ", diverged" : ""}` : "inactive";
      return [service, server, state, weight, priority, backlog ?? "?", reason].map((cell) => printable(String(cell)));
    },
  );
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
  const nodes = await listNodes(api);
  if (!isSwitch) return show(nodes).then(() => 0);

  const unknown = words.find((word) => !nodes.some((node) => isNamed(node, word)));
  if (unknown !== undefined) throw new OperatorError(`no node is called ${unknown}; waypost nodes lists them`);
  const named = nodes.filter((node) => words.some((word) => isNamed(node, word)));
  const maintenance = action === "drain";
  const patches = named.map(({ host, port, service, server }) => ({ host, port, service, server, maintenance }));
  await show((await api<Listing<NodeView>>("PUT", "/nodes", patches)).results);
  return 0;
};
