import type { Hono } from "hono";
import type { Live } from "../config/config.ts";
import type { Pools } from "../pool/pools.ts";
import { Networks, shortenAddress } from "../runtime/address.ts";
import type { Connection } from "../runtime/contract.ts";
import type { Log } from "../runtime/log.ts";
import type { Clock, Random } from "../runtime/time.ts";
import type { Upstream } from "../runtime/upstream.ts";
import { targetOf } from "../runtime/url.ts";
import { StatsHook } from "../stats/hook.ts";
import { counter, labelled, type Metric } from "../stats/metrics.ts";
import { Timings } from "../stats/timings.ts";
import { badRequest, cacheControl, methodNotAllowed, noNode, preflight, redirectTo } from "./answers.ts";
import { type Choice, Chooser } from "./chooser.ts";
import { FileCheck } from "./file-check.ts";
import { isOwnRoute, ownRoutes } from "./own-routes.ts";
import { fileNameOf, findRoute, type Route } from "./route.ts";
import { Visit } from "./visit.ts";

export interface RedirectorParts {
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
  private readonly hook: StatsHook;
  private readonly routes: Hono;
  private readonly failbacks = new Map<string, number>();
  private readonly unserved = new Map<string, number>();
  private readonly refusals = { unknown_service: 0, bad_path: 0 };
  private trusted = new Networks([]);

  constructor(private readonly parts: RedirectorParts) {
    const { live, pools, upstream, log, clock, random } = parts;
    this.files = new FileCheck(upstream, clock, log);
    this.chooser = new Chooser(pools, this.files, clock, random);
    this.hook = new StatsHook(live, upstream, log);
    this.routes = ownRoutes(pools, this.timings, clock);
  }

  /** Stays synchronous unless a mirror has to be asked: a promise per request would cost a fifth of the speed. */
  readonly fetch = (request: Request, connection: Connection): Response | Promise<Response> => {
    const { method } = request;
    if (method !== "GET" && method !== "HEAD") return method === "OPTIONS" ? preflight() : methodNotAllowed();
    const requestTarget = targetOf(request.url);
    if (isOwnRoute(requestTarget)) return this.routes.fetch(request);

    const { live, pools, clock } = this.parts;
    const start = clock();
    const route = findRoute(requestTarget, pools);
    if (typeof route === "string") {
      this.timings.record(start, clock());
      this.refusals[route === "unknown service" ? "unknown_service" : "bad_path"]++;
      return route === "unknown service" ? noNode(live.current.noNodeMessage) : badRequest("A path may not hold '..'.");
    }
    const { trustedProxies } = live.current;
    if (this.trusted.cidrs !== trustedProxies) this.trusted = new Networks(trustedProxies);
    const visit = new Visit(request, connection, this.trusted);
    const choice = this.chooser.choose(route, visit, start);
    if (!(choice instanceof Promise)) return this.answer(route, visit, choice, start);
    visit.peer();
    return choice.then((chosen) => this.answer(route, visit, chosen, start));
  };

  close(): Promise<void> {
    return this.hook.close();
  }

  metrics(): Metric[] {
    const { nodes, all } = this.parts.pools;
    const byService = (counts: Map<string, number>): Metric["samples"] =>
      all.map(({ name }) => ({ labels: { service: name }, value: counts.get(name) ?? 0 }));
    const byNode = nodes.map(({ service, server, requests }) => ({
      labels: { service, node: server },
      value: requests,
    }));
    return [
      counter("redirects_total", "Redirects to a node.", byNode),
      counter("failbacks_total", "Redirects to the failback.", byService(this.failbacks)),
      counter("unserved_total", "Requests that got 404 because nothing could serve them.", byService(this.unserved)),
      counter("refused_total", "Requests that named no usable file.", labelled("reason", this.refusals)),
      this.timings.metric(),
      ...this.files.metrics(),
      ...this.hook.metrics(),
    ];
  }

  private answer(route: Route, visit: Visit, choice: Choice, start: number): Response {
    const { live, log, clock } = this.parts;
    const { name: service, options } = route.pool;
    const config = live.current;
    const base = typeof choice === "object" ? choice.server : choice;
    if (config.dbg) log.debug(base ? "redirect" : "nothing can serve", { service, target: route.target, to: base });
    if (typeof choice === "object") choice.requests++;
    else countIn(base ? this.failbacks : this.unserved, service);
    if (base && config.stats !== undefined) {
      this.hook.add({
        from_ip: config.shortenAddresses ? shortenAddress(visit.address) : visit.address,
        file_name: fileNameOf(route),
        service,
        dest: base.slice(base.indexOf("//") + 2),
        referer: visit.request.headers.get("referer") ?? "",
      });
    }
    this.timings.record(start, clock());
    if (!base) return noNode(config.noNodeMessage);
    return redirectTo(base + route.target, cacheControl(options.redirectTtl, options.sticky));
  }
}
