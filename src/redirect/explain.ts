import { checkDeadline } from "../config/config.ts";
import { Group } from "../pool/group.ts";
import type { Node } from "../pool/node.ts";
import type { Pools } from "../pool/pools.ts";
import { rank } from "../pool/priority-tiers.ts";
import { checksFiles, urlOn } from "./check/file-check.ts";
import type { Verdict } from "./check/verdict.ts";
import { type Chooser, UNCHECKED } from "./chooser.ts";
import { writerFor } from "./lists/mirror-list.ts";
import { isOwnRoute } from "./own-routes.ts";
import type { Route } from "./routing/route.ts";
import { findListRoute, findRoute, isListRequest, type Unroutable } from "./routing/routing.ts";
import { NearGroup, type Visitor } from "./select/nearness.ts";

export interface NodeExplanation {
  server: string;
  name: string | undefined;
  /** Whether it could serve this file now, even if another is preferred. */
  eligible: boolean;
  /** From 0 to 1: how likely this request is to go there. */
  chance: number;
  reason: string;
}

export interface Explanation {
  /** Absent for a route of Waypost's own. */
  service?: string;
  target: string;
  client: { address: string; secure: boolean; country: string | undefined; continent: string | undefined };
  outcome: "node" | "failback" | "not found" | "mirror list" | "own route";
  /** Where the request would go, when that is certain. */
  location: string | undefined;
  nodes: NodeExplanation[];
}

/** A request for a mirror list that gets 400. */
export interface BadList {
  fault: string;
}

function whyOutOfService({ config, health }: Node): string {
  if (!config.active) return "not active";
  if (config.maintenance) return "in maintenance";
  if (config.weight === 0) return "its weight is 0";
  return health.state === "down" ? `down: ${health.reason}` : health.reason;
}

function whyNoFile(verdict: Verdict | undefined): string {
  if (!verdict) return "the file check got no answer in time";
  const lead = { has: "has the file", lacks: "lacks the file", failed: "the file check failed", skipped: "not asked" };
  return `${lead[verdict.finding]}: ${verdict.reason}`;
}

function whyPassedOver(node: Node, best: Node, group: Group, { pool }: Route, visitor: Visitor): string {
  if (visitor.secure && best.origin.secure && !node.origin.secure) return "it is HTTP, and the client came by HTTPS";
  if (pool.options.byPriority && rank(node) !== rank(best)) return `a backup, with priority ${node.config.priority}`;
  if (group instanceof NearGroup && !group.nodes.includes(node)) return `another is in the client's ${group.shares}`;
  return "this client sticks to another";
}

/** The nodes of the first group that can serve, or the one of them that a sticky client gets. */
function contenders(chooser: Chooser, route: Route, visitor: Visitor, able: Set<Node>): [Group | undefined, Node[]] {
  const group = chooser.groupsFor(route.pool, visitor).find(({ nodes }) => nodes.some((node) => able.has(node)));
  const nodes = group?.nodes.filter((node) => able.has(node)) ?? [];
  if (!group || !route.pool.options.sticky) return [group, nodes];
  return [group, [new Group(nodes).pick(chooser.drawFor(route.pool, visitor))]];
}

function clientOf({ address, secure, place }: Visitor): Explanation["client"] {
  return { address, secure, country: place?.country, continent: place?.continent };
}

async function explainRoute(chooser: Chooser, route: Route, visitor: Visitor, isList: boolean): Promise<Explanation> {
  const { pool, target } = route;
  const { failback, sticky } = pool.options;
  const deadline = checkDeadline(pool.options);
  await chooser.firstPings(pool, deadline);
  const up = pool.nodes.filter((node) => node.serving);
  // The failback is asked only when no node is up.
  const sources = up.length === 0 && failback ? [failback] : up;
  const namesNoFile = isList && target === "";
  const answers = namesNoFile ? sources.map(() => UNCHECKED) : await chooser.survey(route, sources, deadline, true);
  const verdicts = new Map(sources.map((source, index) => [source, answers[index]]));
  const able = new Set(up.filter((node) => node.serving && verdicts.get(node)?.finding === "has"));
  const [group, chosen] = contenders(chooser, route, visitor, able);
  const [best] = chosen;
  const totalWeight = chosen.reduce((sum, node) => sum + node.config.weight, 0);

  const reasonFor = (node: Node): string => {
    if (!node.serving) return whyOutOfService(node);
    if (!able.has(node) || !group || !best) return whyNoFile(verdicts.get(node));
    const facts = [checksFiles(pool) && !namesNoFile ? "has the file" : "up"];
    const uncompared = verdicts.get(node)?.uncompared;
    const caveat = uncompared ? `; size not compared: ${uncompared}` : "";
    if (!chosen.includes(node)) return `${facts}, but ${whyPassedOver(node, best, group, route, visitor)}${caveat}`;
    if (group instanceof NearGroup) facts.push(`in the client's ${group.shares}`);
    return [...facts, sticky ? "this client sticks to it" : `weight ${node.config.weight}`].join("; ") + caveat;
  };

  const usesFailback = !best && failback && (up.length > 0 || verdicts.get(failback)?.finding === "has");
  const base = usesFailback ? failback : chosen.length === 1 ? best : undefined;
  const served = isList ? "mirror list" : best ? "node" : "failback";
  return {
    service: pool.name,
    target,
    client: clientOf(visitor),
    outcome: best || usesFailback ? served : "not found",
    location: base && !isList ? urlOn(base, target) : undefined,
    nodes: pool.nodes.map((node) => ({
      server: node.server,
      name: node.config.name,
      eligible: able.has(node),
      chance: chosen.includes(node) ? node.config.weight / totalWeight : 0,
      reason: reasonFor(node),
    })),
  };
}

/** What a request would get, and why. Mirrors are asked as for a download, but nothing is counted or listed as missing. */
export async function explain(
  chooser: Chooser,
  pools: Pools,
  requestTarget: string,
  visitor: Visitor,
): Promise<Explanation | Unroutable | BadList> {
  if (isOwnRoute(requestTarget)) {
    return { target: requestTarget, client: clientOf(visitor), outcome: "own route", location: undefined, nodes: [] };
  }
  const isList = isListRequest(requestTarget);
  const route = (isList ? findListRoute : findRoute)(requestTarget, pools);
  if (typeof route === "string") return route;
  const writer = isList && writerFor(requestTarget, route);
  return typeof writer === "string" ? { fault: writer } : explainRoute(chooser, route, visitor, isList);
}
