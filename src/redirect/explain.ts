import type { Clock } from "../base/time.ts";
import { checkDeadline } from "../config/config.ts";
import { HIDDEN } from "../config/node-fields.ts";
import { notesOn } from "../pool/fact-view.ts";
import type { Node } from "../pool/node.ts";
import type { Pool } from "../pool/pool.ts";
import type { Pools } from "../pool/pools.ts";
import type { Source } from "../pool/source.ts";
import { createApp } from "./app.ts";
import type { FileCheck } from "./check/file-check.ts";
import { survey } from "./check/survey.ts";
import { isLikelyHolder, UNCHECKED, type Verdict } from "./check/verdict.ts";
import type { Chooser } from "./chooser.ts";
import type { ClientTraits } from "./client.ts";
import { formatFor } from "./lists/formats.ts";
import type { Download } from "./routing/download.ts";
import type { Unroutable, UrlForm } from "./routing/url-forms.ts";
import { drawFor, select } from "./select/select.ts";
import { reasonsFor } from "./select/selection.ts";

export interface NodeExplanation {
  server: string;
  name: string | undefined;
  /** Whether it could serve this file now, even if another is preferred. */
  eligible: boolean;
  /** From 0 to 1: how likely this request is to go there. */
  chance: number;
  reason: string;
  /** What sets it apart from an ordinary mirror; absent when nothing does. */
  notes: string[] | undefined;
}

export interface ExplainDeps {
  pools: Pools;
  chooser: Chooser;
  files: FileCheck;
  clock: Clock;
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

/** Asks the route table itself what it makes of a URL; undefined for a route of Waypost's own. */
function routeOf(url: URL): { form: UrlForm; isList: boolean } | undefined {
  let route: ReturnType<typeof routeOf>;
  const nothing = (): Response => new Response();
  const noting = (isList: boolean) => (form: UrlForm) => {
    route = { form, isList };
    return nothing();
  };
  const app = createApp({
    download: noting(false),
    list: noting(true),
    ping: nothing,
    status: nothing,
    bench: nothing,
  });
  void app(new Request(`http://localhost${url.pathname}${url.search}`), { secure: false, peerAddress: () => "" });
  return route;
}

function whyNoFile(verdict: Verdict | undefined): string {
  if (!verdict) return "the file check got no answer in time";
  const lead = {
    has: "has the file",
    lacks: "lacks the file",
    failed: "the file check failed",
    skipped: "not asked",
    limited: "not known to have the file",
    outdated: "its copy is out of date",
  };
  return `${lead[verdict.finding]}: ${verdict.reason}`;
}

/** The mirrors that the search would settle for: those with the file, or else the next best. None means the failback. */
async function settledOn(
  { failback }: Pool,
  verdicts: Map<Source, Verdict | undefined>,
  lacks: (failback: Source) => Promise<boolean>,
): Promise<Source[]> {
  const [holders, limited, outdated, lacking] = (["has", "limited", "outdated", "lacks"] as const).map((finding) =>
    [...verdicts.keys()].filter((source) => verdicts.get(source)?.finding === finding),
  ) as [Source[], Source[], Source[], Source[]];
  if (holders.length > 0) return holders;
  const likely = limited.filter((source) => isLikelyHolder(source, verdicts.get(source)));
  const unverified = likely.length > 0 ? likely : limited;
  if (likely.length > 0 && lacking.length + outdated.length === 0) return likely;
  if (!failback || failback.health.state === "down") return unverified.length > 0 ? unverified : outdated;
  return unverified.length > 0 && (await lacks(failback)) ? unverified : [];
}

function withoutSecret(url: string, { config: { query } }: Source): string {
  return query === undefined ? url : url.slice(0, -query.length) + HIDDEN;
}

function describe({ address, secure, place }: ClientTraits): Explanation["client"] {
  return { address, secure, country: place?.country, continent: place?.continent };
}

async function explainDownload(
  { chooser, files, clock }: ExplainDeps,
  download: Download,
  client: ClientTraits,
  isList: boolean,
): Promise<Explanation> {
  const { pool, target } = download;
  const { failback, options } = pool;
  const deadline = checkDeadline(options);
  await chooser.firstPings(download, client, deadline);
  const up = select(pool, client, target).groups.flatMap(({ nodes }) => nodes);
  // The failback is asked only when no node is up.
  const sources: Source[] = up.length === 0 && failback ? [failback] : up;
  const namesNoFile = isList && target === "";
  if (up[0] && !namesNoFile) await files.consultReference(up[0], download);
  const plan = { look: (source: Source) => files.preview(source, download), waitFor: () => deadline, clock };
  const answers = namesNoFile ? sources.map(() => UNCHECKED) : await survey(download, sources, plan);
  const verdicts = new Map(sources.map((source, index) => [source, answers[index]]));
  const lacks = async (source: Source): Promise<boolean> =>
    (await survey(download, [source], plan))[0]?.finding === "lacks";
  const settled = new Set(await settledOn(pool, verdicts, lacks));

  // The pool may have changed while the mirrors were asked.
  const selection = select(pool, client, target);
  const reasons = reasonsFor(selection.rules, { pool, client, target });
  const whyOut = reasons.whyNot;
  const isAble = (node: Node): boolean => whyOut(node) === undefined && settled.has(node);
  const chances = selection.shares(drawFor(pool, client, Math.random), isAble);
  const [best] = chances.keys();

  const reasonFor = (node: Node): string => {
    const verdict = verdicts.get(node);
    if (!isAble(node) || verdict?.finding !== "has" || !best) return whyOut(node) ?? whyNoFile(verdict);
    const state = verdict === UNCHECKED ? "up" : verdict.isTrusted ? "trusted to have the file" : "has the file";
    const caveat = verdict.uncompared ? `; size not compared: ${verdict.uncompared}` : "";
    if (!chances.has(node)) {
      return `${state}, but ${reasons.whyBehind(node, best) ?? "this client sticks to another"}${caveat}`;
    }
    const draw = options.sticky ? "this client sticks to it" : `weight ${node.config.weight}`;
    return [state, ...reasons.whyChosen(node), draw].join("; ") + caveat;
  };

  const notesOf = (node: Node): string[] | undefined => {
    const notes = notesOn(node, options).filter((note) => !reasonFor(node).endsWith(note));
    return notes.length > 0 ? notes : undefined;
  };

  const usesFailback =
    !best && failback && (pool.nodes.some(({ serving }) => serving) || verdicts.get(failback)?.finding === "has");
  const certain = usesFailback ? failback : chances.size === 1 ? best : undefined;
  const served = isList ? "mirror list" : best ? "node" : "failback";
  return {
    service: pool.name,
    target,
    client: describe(client),
    outcome: best || usesFailback ? served : "not found",
    location: isList ? undefined : certain && withoutSecret(files.urlOf(certain, download), certain),
    nodes: pool.nodes.map((node) => ({
      server: node.server,
      name: node.config.name,
      eligible: isAble(node),
      chance: chances.get(node) ?? 0,
      reason: reasonFor(node),
      notes: notesOf(node),
    })),
  };
}

/** What a request would get, and why. Mirrors are asked as for a download, but nothing is counted or listed as missing. */
export async function explain(
  deps: ExplainDeps,
  url: URL,
  client: ClientTraits,
): Promise<Explanation | Unroutable | BadList> {
  const target = url.pathname + url.search;
  const route = routeOf(url);
  if (!route) return { target, client: describe(client), outcome: "own route", location: undefined, nodes: [] };
  const download = route.form(target, deps.pools);
  if (typeof download === "string") return download;
  const format = route.isList && formatFor(target, download);
  return typeof format === "string" ? { fault: format } : explainDownload(deps, download, client, route.isList);
}
