import type { Log } from "../base/log.ts";
import type { Clock, Random } from "../base/time.ts";
import { checksFiles, type Live } from "../config/config.ts";
import { isPlaced } from "../config/node.ts";
import { shown } from "../config/setting.ts";
import { Networks } from "../http/address.ts";
import type { Connection, FetchHandler } from "../http/listener.ts";
import type { Upstream } from "../http/upstream.ts";
import { pathOf, targetOf } from "../http/url.ts";
import { Node } from "../pool/node.ts";
import type { Pools } from "../pool/pools.ts";
import type { Source } from "../pool/source.ts";
import type { Counts } from "../stats/counts/counts.ts";
import type { Metric } from "../stats/metrics.ts";
import type { Problem } from "../status/problem.ts";
import { badRequest, cacheControl, noNode, redirectTo } from "./answers.ts";
import { createApp } from "./app.ts";
import { FileCheck } from "./check/file-check.ts";
import type { MissingFile } from "./check/missing.ts";
import { type Choice, Chooser } from "./chooser.ts";
import { ANYONE, Client } from "./client.ts";
import type { BadList, Explanation } from "./explain.ts";
import { Traces } from "./freshness/traces.ts";
import type { Geography } from "./geoip.ts";
import { LazyHashes } from "./hashes/lazy-hashes.ts";
import { MirrorLists } from "./lists/mirror-lists.ts";
import { PublicStatus } from "./lists/status-page/public-status.ts";
import { RedirectMetrics } from "./metrics.ts";
import { mirrorProblems } from "./problems.ts";
import { Records } from "./records.ts";
import { nodeStatus, pong, recentTimings } from "./rlb-routes.ts";
import type { Download } from "./routing/download.ts";
import { RecentDownloads } from "./routing/recent-downloads.ts";
import type { Unroutable, UrlForm } from "./routing/url-forms.ts";
import { select } from "./select/select.ts";

export interface RedirectorDeps {
  live: Live;
  pools: Pools;
  upstream: Upstream;
  log: Log;
  clock: Clock;
  random: Random;
}

/** Redirect mode: the handlers behind the routes of app.ts. */
export class Redirector {
  private readonly app: FetchHandler;
  private readonly recent: RecentDownloads;
  readonly files: FileCheck;
  private readonly traces: Traces;
  private readonly chooser: Chooser;
  private readonly hashes: LazyHashes;
  private readonly lists: MirrorLists;
  readonly status: PublicStatus;
  readonly records: Records;
  private readonly totals = new RedirectMetrics();
  private geography: Geography | undefined;
  private trusted = new Networks([]);

  constructor(private readonly deps: RedirectorDeps) {
    const { live, pools, upstream, log, clock, random } = deps;
    this.recent = new RecentDownloads(pools);
    this.files = new FileCheck(upstream, clock, random, log);
    this.traces = new Traces(pools, upstream, log);
    this.chooser = new Chooser(pools, this.files, clock, random);
    this.hashes = new LazyHashes(live.current.data, deps);
    this.status = new PublicStatus(deps);
    this.lists = new MirrorLists(this.chooser, this.files, this.hashes, this.status, clock);
    this.records = new Records(live, upstream, log);
    this.app = createApp({
      download: (...request) => this.download(...request),
      list: (...request) => this.list(...request),
      ping: pong,
      status: () => nodeStatus(pools),
      bench: () => recentTimings(this.totals.timings, clock()),
    });
  }

  /** Opens the geographic database, the hashes and the counts, where they are configured. Throws an OperatorError for a bad one. */
  async start(): Promise<void> {
    const { live, pools, log } = this.deps;
    const { geoip, services } = live.current;
    if (geoip !== undefined) {
      this.geography = (await import("./geoip.ts")).openGeoip(geoip);
    } else if (
      pools.nodes.some(({ config }) => isPlaced(config)) &&
      !services.some(({ nodes }) => nodes.some(isPlaced))
    ) {
      // These come from the admin API. The configuration's own have had their warning.
      log.warn("a node's country and continent have no effect without --geoip");
    }
    await this.hashes.start();
    await this.records.start().catch(async (error) => {
      await this.hashes.close();
      throw error;
    });
    this.traces.start();
  }

  /** A URL that was lately found to be a download skips the router. */
  readonly fetch: FetchHandler = (request, connection) => {
    const { method } = request;
    const recent = method === "GET" || method === "HEAD" ? this.recent.get(request.url) : undefined;
    return recent ? this.redirect(recent, request, connection) : this.app(request, connection);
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
    const where = { place: this.geography?.locate(address), coordinates: this.geography?.coordinatesOf(address) };
    const client = { ...ANYONE, ...where, address, secure: url.protocol === "https:" };
    return explain({ ...this.deps, chooser: this.chooser, files: this.files }, url, client);
  }

  metrics(): Metric[] {
    return [...this.totals.read(this.deps.pools), ...this.files.metrics(), ...this.records.metrics()];
  }

  problems(): Problem[] {
    const ofMirrors = this.deps.pools.all.flatMap((pool) => mirrorProblems(pool, this.files.missing));
    return [...ofMirrors, ...this.records.problems()];
  }

  async close(): Promise<void> {
    this.traces.stop();
    this.files.close();
    await Promise.all([this.hashes.close(), this.records.close(), this.status.close()]);
  }

  private download(form: UrlForm, request: Request, connection: Connection): Response | Promise<Response> {
    const { url } = request;
    const download = form(targetOf(url), this.deps.pools);
    if (typeof download === "string") {
      const now = this.deps.clock();
      this.totals.timings.record(now, now);
      return this.refuse(download);
    }
    this.recent.set(url, download);
    return this.redirect(download, request, connection);
  }

  private async list(form: UrlForm, request: Request, connection: Connection): Promise<Response> {
    const { live, pools } = this.deps;
    const requestTarget = targetOf(request.url);
    const download = form(requestTarget, pools);
    if (typeof download === "string") return this.refuse(download);
    const client = this.clientOf(request, connection);
    client.keepAddress();
    return (await this.lists.answer(download, client, requestTarget)) ?? noNode(live.current.noNodeMessage);
  }

  /** Stays synchronous unless a mirror has to be asked: a promise for each request would cost a fifth of the speed. */
  private redirect(download: Download, request: Request, connection: Connection): Response | Promise<Response> {
    const start = this.deps.clock();
    const client = this.clientOf(request, connection);
    const choice = this.chooser.choose(download, client, start);
    return choice instanceof Promise
      ? this.answerLater(download, client, choice, start)
      : this.answer(download, client, choice, start);
  }

  private async answerLater(
    download: Download,
    client: Client,
    choice: Promise<Choice>,
    start: number,
  ): Promise<Response> {
    if (this.records.areKept) client.keepAddress();
    return this.answer(download, client, await choice, start);
  }

  private answer(download: Download, client: Client, choice: Choice, start: number): Response | Promise<Response> {
    const { live, log, clock } = this.deps;
    const { pool, target } = download;
    const { redirectTtl, linkHeaders } = pool.options;
    const config = live.current;
    if (config.dbg) {
      const fields = { service: pool.name, path: pathOf(target), to: choice && shown(choice.server, "url") };
      log.debug(choice ? "redirect" : "nothing can serve", fields);
    }
    if (choice instanceof Node) this.records.add(download, client, choice.server);
    else if (choice) this.recordFailback(download, client, choice);
    this.totals.answered(pool, choice, start, clock());
    if (!choice) return noNode(config.noNodeMessage);
    const isPersonal = redirectTtl > 0 && select(pool, client, target).rules.isPersonal;
    const response = redirectTo(this.files.urlOf(choice, download), cacheControl(redirectTtl, isPersonal));
    return linkHeaders && choice instanceof Node ? this.withLinks(response, download, client, choice) : response;
  }

  /** The client does not wait, but a file that the failback lacks too is no download, and no fault of the mirrors. */
  private recordFailback(download: Download, client: Client, failback: Source): void {
    const isMissing = checksFiles(download.pool.options) && this.files.lacks(failback, download);
    this.records.add(download, client, failback.server, isMissing);
    if (typeof isMissing === "boolean") this.totals.failbackChecked(download.pool, isMissing);
    else void isMissing.then((known) => this.totals.failbackChecked(download.pool, known));
  }

  private async withLinks(response: Response, download: Download, client: Client, chosen: Node): Promise<Response> {
    await this.lists.addLinks(response.headers, download, client, chosen);
    return response;
  }

  private refuse(fault: Unroutable): Response {
    this.totals.refused(fault);
    const { noNodeMessage } = this.deps.live.current;
    return fault === "unknown service" ? noNode(noNodeMessage) : badRequest("A path may not hold '..'.");
  }

  private clientOf(request: Request, connection: Connection): Client {
    const { trustedProxies } = this.deps.live.current;
    if (this.trusted.cidrs !== trustedProxies) this.trusted = new Networks(trustedProxies);
    return new Client(request, connection, this.trusted, this.geography);
  }
}
