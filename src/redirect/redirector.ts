import type { Hono } from "hono";
import type { Log } from "../base/log.ts";
import type { Clock, Random } from "../base/time.ts";
import type { Live } from "../config/config.ts";
import { isPlaced } from "../config/node.ts";
import { Networks } from "../http/address.ts";
import type { Connection } from "../http/listener.ts";
import type { Upstream } from "../http/upstream.ts";
import { pathOf, targetOf } from "../http/url.ts";
import type { Node } from "../pool/node.ts";
import type { Pools } from "../pool/pools.ts";
import type { Counts } from "../stats/counts/counts.ts";
import { counter, gauge, labelled, type Metric } from "../stats/metrics.ts";
import { Timings } from "../stats/timings.ts";
import { badRequest, cacheControl, methodNotAllowed, noNode, preflight, redirectTo } from "./answers.ts";
import { checksFiles, FileCheck, urlOn } from "./check/file-check.ts";
import type { MissingFile } from "./check/missing.ts";
import { type Choice, Chooser } from "./chooser.ts";
import { Visit } from "./client.ts";
import type { BadList, Explanation } from "./explain.ts";
import { duplicateLinks } from "./lists/links.ts";
import { isOwnRoute, ownRoutes } from "./own-routes.ts";
import { Records } from "./records.ts";
import { RecentRoutes } from "./routing/recent-routes.ts";
import type { Route } from "./routing/route.ts";
import { findListRoute, findRoute, isListRequest, type Unroutable } from "./routing/routing.ts";
import { Nearness } from "./select/nearness.ts";

export interface RedirectorDeps {
  live: Live;
  pools: Pools;
  upstream: Upstream;
  log: Log;
  clock: Clock;
  random: Random;
}

function countIn(counts: Map<string, number>, service: string): void {
  counts.set(service, (counts.get(service) ?? 0) + 1);
}

/** Redirect mode: takes a request from its URL to its 302. */
export class Redirector {
  private readonly timings = new Timings();
  private readonly files: FileCheck;
  private readonly chooser: Chooser;
  private readonly records: Records;
  private readonly recentRoutes: RecentRoutes;
  private readonly ownRoutes: Hono;
  private readonly failbacks = new Map<string, number>();
  private readonly unserved = new Map<string, number>();
  private readonly refusals = { unknown_service: 0, bad_path: 0 };
  private trusted = new Networks([]);

  constructor(private readonly deps: RedirectorDeps) {
    const { live, pools, upstream, log, clock, random } = deps;
    this.files = new FileCheck(upstream, clock, log);
    this.chooser = new Chooser(pools, this.files, clock, random);
    this.records = new Records(live, upstream, log);
    this.recentRoutes = new RecentRoutes(pools);
    this.ownRoutes = ownRoutes(pools, this.timings, clock);
  }

  /** Opens the geographic database and the counts, where they are configured. Throws an OperatorError for a bad one. */
  async start(): Promise<void> {
    const { live, pools, log } = this.deps;
    const { geoip, services } = live.current;
    if (geoip !== undefined) {
      const { openGeoip } = await import("./select/geoip.ts");
      this.chooser.nearness = new Nearness(openGeoip(geoip));
    } else if (
      pools.nodes.some(({ config }) => isPlaced(config)) &&
      !services.some(({ nodes }) => nodes.some(isPlaced))
    ) {
      // These come from the admin API. The configuration's own have had their warning.
      log.warn("a node's country and continent have no effect without --geoip");
    }
    await this.records.start();
  }

  /** Stays synchronous unless a mirror has to be asked: a promise per request would cost a fifth of the speed. */
  readonly fetch = (request: Request, connection: Connection): Response | Promise<Response> => {
    const { method } = request;
    if (method !== "GET" && method !== "HEAD") return method === "OPTIONS" ? preflight() : methodNotAllowed();
    const { pools, clock } = this.deps;
    const start = clock();
    const { url } = request;
    const recent = this.recentRoutes.get(url);
    if (recent) return this.redirect(recent, this.visitOf(request, connection), start);

    const requestTarget = targetOf(url);
    if (isOwnRoute(requestTarget)) return this.ownRoutes.fetch(request);
    if (isListRequest(requestTarget)) return this.list(requestTarget, this.visitOf(request, connection), start);
    const route = findRoute(requestTarget, pools);
    if (typeof route === "string") {
      this.timings.record(start, clock());
      return this.refuse(route);
    }
    this.recentRoutes.set(url, route);
    return this.redirect(route, this.visitOf(request, connection), start);
  };

  /** Undefined while counting is off. */
  get counts(): Counts | undefined {
    return this.records.counts;
  }

  missingOn(node: Node): MissingFile[] {
    return this.files.missing.of(node);
  }

  /** Where a request for `url` from a canonical address would go. It is not counted, and sends no stats. */
  async explain(url: URL, address: string): Promise<Explanation | Unroutable | BadList> {
    const { explain } = await import("./explain.ts");
    const place = this.chooser.nearness.geography?.locate(address);
    const visitor = { address, secure: url.protocol === "https:", place };
    return explain(this.chooser, this.deps.pools, url.pathname + url.search, visitor);
  }

  close(): Promise<void> {
    return this.records.close();
  }

  metrics(): Metric[] {
    const { nodes, all } = this.deps.pools;
    const byService = (counts: Map<string, number>): Metric["samples"] =>
      all.map(({ name }) => ({ labels: { service: name }, value: counts.get(name) ?? 0 }));
    const byNode = nodes.map(({ service, server, requests }) => ({
      labels: { service, node: server },
      value: requests,
    }));
    const references = all
      .filter((pool) => pool.options.reference !== undefined && checksFiles(pool))
      .map(({ name, referenceFault }) => ({ labels: { service: name }, value: referenceFault ? 1 : 0 }));
    return [
      counter("redirects_total", "Redirects to a node.", byNode),
      counter("failbacks_total", "Redirects to the failback.", byService(this.failbacks)),
      counter("unserved_total", "Requests that got 404 because nothing could serve them.", byService(this.unserved)),
      counter("refused_total", "Requests that named no usable file.", labelled("reason", this.refusals)),
      gauge("reference_failing", "Whether a service's reference gives no sizes to compare with.", references),
      this.timings.metric(),
      ...this.files.metrics(),
      ...this.records.metrics(),
    ];
  }

  private visitOf(request: Request, connection: Connection): Visit {
    const { trustedProxies } = this.deps.live.current;
    if (this.trusted.cidrs !== trustedProxies) this.trusted = new Networks(trustedProxies);
    return new Visit(request, connection, this.trusted, this.chooser.nearness.geography);
  }

  private refuse(fault: Unroutable): Response {
    const isUnknown = fault === "unknown service";
    this.refusals[isUnknown ? "unknown_service" : "bad_path"]++;
    return isUnknown ? noNode(this.deps.live.current.noNodeMessage) : badRequest("A path may not hold '..'.");
  }

  private async list(requestTarget: string, visitor: Visit, start: number): Promise<Response> {
    const { live, pools } = this.deps;
    const route = findListRoute(requestTarget, pools);
    if (typeof route === "string") return this.refuse(route);
    visitor.peer();
    const { mirrorList } = await import("./lists/mirror-list.ts");
    return (
      (await mirrorList(this.chooser, { route, visitor, requestTarget }, start)) ?? noNode(live.current.noNodeMessage)
    );
  }

  private redirect(route: Route, visit: Visit, start: number): Response | Promise<Response> {
    const choice = this.chooser.choose(route, visit, start);
    return choice instanceof Promise
      ? this.answerLater(route, visit, choice, start)
      : this.answer(route, visit, choice, start);
  }

  private async answerLater(route: Route, visit: Visit, choice: Promise<Choice>, start: number): Promise<Response> {
    visit.peer();
    return this.answer(route, visit, await choice, start);
  }

  private answer(route: Route, visit: Visit, choice: Choice, start: number): Response | Promise<Response> {
    const { live, log, clock } = this.deps;
    const { name: service, options, serving } = route.pool;
    const config = live.current;
    const base = typeof choice === "object" ? choice.server : choice;
    if (config.dbg)
      log.debug(base ? "redirect" : "nothing can serve", { service, path: pathOf(route.target), to: base });
    if (typeof choice === "object") choice.requests++;
    else countIn(base ? this.failbacks : this.unserved, service);
    if (base) this.records.add(route, visit, base);
    this.timings.record(start, clock());
    if (!choice) return noNode(config.noNodeMessage);
    const caching = cacheControl(options.redirectTtl, options.sticky || serving.hasPlaces);
    const response = redirectTo(urlOn(choice, route.target), caching);
    return options.linkHeaders && typeof choice === "object"
      ? this.withLinks(response, route, visit, choice)
      : response;
  }

  private async withLinks(response: Response, route: Route, visit: Visit, chosen: Node): Promise<Response> {
    const links = await duplicateLinks(this.chooser, route, visit, chosen);
    if (links) response.headers.set("Link", links);
    return response;
  }
}
