import { Unavailable } from "../../base/errors.ts";
import { mayQueue } from "../../config/queue-rules.ts";
import { discard } from "../../http/body.ts";
import type { Reply } from "../../http/inbound.ts";
import { resourceOf } from "../../http/url.ts";
import { Dispatcher } from "../../queue/dispatcher.ts";
import { overwrites } from "../../queue/entry.ts";
import type { Metric } from "../../stats/metrics.ts";
import { noAnswer, overtaken, queued, unavailable } from "../answers.ts";
import { CLUSTER, ClusterRecipient } from "../delivery/cluster-recipient.ts";
import { type Deps, poolOf, type Strategy, untilPinged } from "../deps.ts";
import { destinationPath } from "../locations.ts";
import type { ProxyRequest } from "../proxy-request.ts";
import { forward } from "./forward.ts";
import { PathOrder } from "./path-order.ts";

/** Proxy mode: a request goes to one node, then to others, then to the queue. */
export class Balancer implements Strategy {
  readonly dispatcher: Dispatcher;
  private readonly recipient: ClusterRecipient;
  private readonly paths = new PathOrder();
  private unsubscribe: (() => void) | undefined;

  constructor(private readonly deps: Deps) {
    this.recipient = new ClusterRecipient(deps);
    const recipients = new Map([[CLUSTER, () => this.recipient]]);
    this.dispatcher = new Dispatcher(deps.queue, () => ({ recipients, inactive: [] }), deps.log);
  }

  async start(): Promise<void> {
    const { pools, sender } = this.deps;
    this.unsubscribe = pools.subscribe((event) => {
      if (event.type === "nodes" || (event.type === "health" && event.node.serving)) this.dispatcher.wake(CLUSTER);
    });
    // With pings off, live traffic is the only sign that a node is back.
    sender.onRecovery = () => this.recipient.missesANode && this.dispatcher.wake(CLUSTER);
    await this.dispatcher.reconcileEventually();
  }

  serve(request: ProxyRequest): Promise<Reply> {
    const { queue, queueUpfront } = this.deps.live.current;
    const path = resourceOf(request.target);
    const queueable = !request.inbound.wantsWebSocket && mayQueue(queue, request.method, path);
    if (queueable && queueUpfront) return this.enqueue(request);
    return overwrites(request.method)
      ? this.serveInOrder(request, path, queueable)
      : this.serveLive(request, queueable);
  }

  metrics(): Metric[] {
    return [];
  }

  async close(): Promise<void> {
    this.unsubscribe?.();
    await this.dispatcher.close();
  }

  /** A PUT, MOVE or the like goes behind any queued request for its path or Destination, which would otherwise overwrite it later. */
  private async serveInOrder(request: ProxyRequest, path: string, queueable: boolean): Promise<Reply> {
    const write = this.paths.enter(path);
    request.write = write;
    try {
      const { queue } = this.deps;
      const destination = destinationPath(request);
      const isHeld =
        (destination !== undefined && (await queue.holdsPath(resourceOf(destination)))) ||
        (await queue.holdsPath(path)) ||
        write.mustQueue;
      if (isHeld && !queueable) return unavailable("an earlier request for this path is still queued");
      return await (isHeld ? this.enqueue(request) : this.serveLive(request, queueable));
    } catch (error) {
      if (error instanceof Unavailable) return this.deps.intake.refuse(error.message);
      throw error;
    } finally {
      write.leave();
    }
  }

  private async serveLive(request: ProxyRequest, queueable: boolean): Promise<Reply> {
    const { deps } = this;
    const { write } = request;
    const config = deps.live.current;
    // It may reach a node and still be queued, so it needs its Idempotency-Key from the first attempt.
    if (queueable && request.repeatable) request.identify();
    write?.startForwarding();
    if (poolOf(deps).serving.tiers.length === 0) await untilPinged(deps);
    const outcome = await forward(request, deps);
    const { answer, failure, unserved } = outcome;
    write?.endForwarding(!unserved && (answer ? answer.response.status < 400 : failure?.maybeSent === true));
    if (outcome.overtaken) {
      if (answer) discard(answer.response.body);
      return overtaken();
    }
    const willQueue = unserved && queueable && request.body?.isReplayable !== false && !request.inbound.closed;
    if (answer && !willQueue && !(unserved && config.answers === "serviceq")) return answer.response;
    if (answer) discard(answer.response.body);
    return willQueue ? this.enqueue(request) : noAnswer(config, failure);
  }

  private async enqueue(request: ProxyRequest): Promise<Reply> {
    const { intake, live } = this.deps;
    const entry = await intake.prepare(request);
    if ("status" in entry) return entry;
    if (request.write && !(await request.write.turnToQueue())) return overtaken();
    const stored = await intake.store(entry, this.dispatcher);
    return typeof stored === "number" ? queued(live.current, entry.id) : stored;
  }
}
