import { messageOf } from "../base/errors.ts";
import { Networks } from "../http/address.ts";
import type { Inbound, Reply } from "../http/inbound.ts";
import { hasParentSegment, pathOf } from "../http/url.ts";
import type { Dispatcher } from "../queue/dispatcher.ts";
import { counter, gauge, labelled, type Metric } from "../stats/metrics.ts";
import { Timings } from "../stats/timings.ts";
import {
  badHost,
  badPath,
  internalError,
  tooManyRequests,
  unknownRequestCoding,
  unknownResponseCoding,
} from "./answers.ts";
import { type Deps, poolOf, type Strategy } from "./deps.ts";
import { hasAmbiguousHost, hasUnknownCoding, responseHeaders } from "./header-rules.ts";
import { BodyBudget } from "./kept-body.ts";
import { destinationPath } from "./locations.ts";
import { ProxyRequest } from "./proxy-request.ts";

/** The front of both proxying modes: admits a request, hands it to the mode, and sends the reply. */
export class Gateway {
  private readonly timings = new Timings();
  private readonly budget: BodyBudget;
  private readonly responses = [0, 0, 0, 0, 0];
  private trusted = new Networks([]);
  private inFlight = 0;
  private turnedAway = 0;

  constructor(
    private readonly deps: Deps,
    private readonly strategy: Strategy,
  ) {
    this.budget = new BodyBudget(deps.live, deps.queue.bodies);
  }

  readonly handle = (inbound: Inbound): void => {
    const { live, clock } = this.deps;
    const config = live.current;
    const start = clock();
    if (this.inFlight >= config.maxConcurrent) {
      this.turnedAway++;
      this.respond(inbound, tooManyRequests(config), start);
    } else if (this.leavesBasePath(inbound)) {
      this.respond(inbound, badPath(), start);
    } else if (hasAmbiguousHost(inbound.headers)) {
      this.respond(inbound, badHost(), start);
    } else if (inbound.body && hasUnknownCoding(inbound.headers)) {
      this.respond(inbound, unknownRequestCoding(), start);
    } else {
      if (this.trusted.cidrs !== config.trustedProxies) this.trusted = new Networks(config.trustedProxies);
      void this.serve(new ProxyRequest(inbound, config, this.trusted, this.budget), start);
    }
  };

  async metrics(): Promise<Metric[]> {
    const { sender, intake } = this.deps;
    const attempts = poolOf(this.deps).nodes.flatMap((node) =>
      Object.entries(sender.attemptsOn(node)).flatMap(([result, byKind]) =>
        labelled("kind", byKind, { node: node.server, result }),
      ),
    );
    const responses = this.responses.map((value, index) => ({ labels: { class: `${index + 1}xx` }, value }));
    return [
      counter("proxy_responses_total", "Responses sent to clients, by status class.", responses),
      counter("proxy_attempts_total", "Requests sent to a node, live or from the queue.", attempts),
      counter("proxy_turned_away_total", "Requests that got 429 for being past --max-concurrent.", this.turnedAway),
      gauge("proxy_in_flight_requests", "Requests being proxied.", this.inFlight),
      gauge("proxy_buffered_bytes", "Memory held by request bodies.", this.budget.used),
      this.timings.metric(),
      intake.metric(),
      ...this.strategy.metrics(),
      ...(await queueMetrics(this.strategy.dispatcher).catch(() => [])),
    ];
  }

  /** A path goes on as it was sent, unless it could climb out of a node's base path. */
  private leavesBasePath(inbound: Inbound): boolean {
    const destination = destinationPath(inbound);
    const climbs =
      hasParentSegment(pathOf(inbound.target)) || (destination !== undefined && hasParentSegment(destination));
    return climbs && poolOf(this.deps).nodes.some((node) => node.basePath !== "");
  }

  private async serve(request: ProxyRequest, start: number): Promise<void> {
    const { inbound } = request;
    this.inFlight++;
    inbound.onClose(() => {
      this.inFlight--;
      request.body?.release();
    });
    try {
      const reply = await this.strategy.serve(request);
      const isUnreadable = hasUnknownCoding(reply.headers);
      if (isUnreadable) reply.body.cancel();
      this.respond(inbound, isUnreadable ? unknownResponseCoding() : reply, start);
    } catch (error) {
      this.deps.log.error("a request failed", {
        method: request.method,
        path: pathOf(request.target),
        reason: messageOf(error),
      });
      this.respond(inbound, internalError(), start);
    } finally {
      request.body?.dropCopy();
    }
  }

  private respond(inbound: Inbound, reply: Reply, start: number): void {
    const { live, clock } = this.deps;
    if (!inbound.closed) {
      const index = Math.min(Math.floor(reply.status / 100), 5) - 1;
      this.responses[index] = (this.responses[index] ?? 0) + 1;
      this.timings.record(start, clock());
    }
    reply.headers = responseHeaders(reply.headers, live.current.responseHeaders);
    inbound.respond(reply);
  }
}

async function queueMetrics(dispatcher: Dispatcher): Promise<Metric[]> {
  const [states, dead] = await Promise.all([dispatcher.states(), dispatcher.queue.deadLetterTotals()]);
  const each = (value: (state: (typeof states)[number]) => number): Metric["samples"] =>
    states.map((state) => ({ labels: { consumer: state.consumer }, value: value(state) }));
  return [
    gauge(
      "queue_entries",
      "Entries waiting for a consumer.",
      each(({ depth }) => depth),
    ),
    gauge(
      "queue_bytes",
      "Size of the entries waiting for a consumer.",
      each(({ bytes }) => bytes),
    ),
    gauge(
      "queue_oldest_age_seconds",
      "Age of the oldest entry waiting for a consumer.",
      each(({ head }) => (head ? (Date.now() - head.at) / 1000 : 0)),
    ),
    gauge("dead_letters", "Entries in the dead letters.", dead.entries),
    gauge("dead_letter_bytes", "Size of the dead letters.", dead.bytes),
  ];
}
