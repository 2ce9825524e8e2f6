import { Unavailable } from "../base/errors.ts";
import { mayQueue } from "../config/queue-rules.ts";
import { discard } from "../http/body.ts";
import type { Reply } from "../http/inbound.ts";
import { resourceOf } from "../http/url.ts";
import { Dispatcher } from "../queue/dispatcher.ts";
import type { Metric } from "../stats/metrics.ts";
import { noAnswer, overtaken, queued, unavailable } from "./answers.ts";
import type { Call } from "./call.ts";
import { ClusterRecipient } from "./cluster-recipient.ts";
import { forward } from "./forward.ts";
import { type Parts, poolOf, type Strategy, untilPinged } from "./parts.ts";
import { PathOrder, type Write } from "./path-order.ts";

const CLUSTER = "cluster";

function overwrites(method: string): boolean {
  return method === "PUT" || method === "PATCH" || method === "DELETE";
}

/** Proxy mode: a request goes to one node, then to others, then to the queue. */
export class Balancer implements Strategy {
  readonly dispatcher: Dispatcher;
  private readonly recipient: ClusterRecipient;
  private readonly paths = new PathOrder();
  private unsubscribe: (() => void) | undefined;

  constructor(private readonly parts: Parts) {
    this.recipient = new ClusterRecipient(parts);
    const recipients = new Map([[CLUSTER, () => this.recipient]]);
    this.dispatcher = new Dispatcher(parts.queue, () => ({ recipients, inactive: [] }), parts.log);
  }

  async start(): Promise<void> {
    const { pools, sender } = this.parts;
    this.unsubscribe = pools.subscribe((event) => {
      if (event.type === "nodes" || (event.type === "health" && event.node.serving)) this.dispatcher.wake(CLUSTER);
    });
    // With pings off, live traffic is the only sign that a node is back.
    sender.onRecovery = () => this.recipient.missesANode && this.dispatcher.wake(CLUSTER);
    await this.dispatcher.reconcileEventually();
  }

  serve(call: Call): Promise<Reply> {
    const { queue, queueUpfront } = this.parts.live.current;
    const path = resourceOf(call.target);
    const queueable = !call.inbound.wantsWebSocket && mayQueue(queue, call.method, path);
    if (queueable && queueUpfront) return this.enqueue(call);
    return overwrites(call.method) ? this.serveInOrder(call, path, queueable) : this.serveLive(call, queueable);
  }

  metrics(): Metric[] {
    return [];
  }

  async close(): Promise<void> {
    this.unsubscribe?.();
    await this.dispatcher.close();
  }

  /** An old write must never overwrite a newer one. */
  private async serveInOrder(call: Call, path: string, queueable: boolean): Promise<Reply> {
    const write = this.paths.enter(path);
    try {
      const isHeld = (await this.parts.queue.holdsPath(path)) || write.mustQueue;
      if (isHeld && !queueable) return unavailable("an earlier request for this path is still queued");
      return await (isHeld ? this.enqueue(call, write) : this.serveLive(call, queueable, write));
    } catch (error) {
      if (error instanceof Unavailable) return this.parts.intake.refuse(error.message);
      throw error;
    } finally {
      write.leave();
    }
  }

  private async serveLive(call: Call, queueable: boolean, write?: Write): Promise<Reply> {
    const { parts } = this;
    const config = parts.live.current;
    // If it reaches a node now and is queued all the same, the node must be able to tell the repeat.
    if (queueable && call.repeatable) call.identify();
    write?.startForwarding();
    if (poolOf(parts).lineup.tiers.length === 0) await untilPinged(parts);
    const { answer, failure, unserved } = await forward(call, parts);
    write?.endForwarding(!unserved && (answer ? answer.response.status < 400 : failure?.maybeSent === true));
    const willQueue = unserved && queueable && call.body?.isReplayable !== false && !call.inbound.closed;
    if (answer && !willQueue && !(unserved && config.answers === "serviceq")) return answer.response;
    if (answer) discard(answer.response.body);
    return willQueue ? this.enqueue(call, write) : noAnswer(config, failure);
  }

  private async enqueue(call: Call, write?: Write): Promise<Reply> {
    const { intake, live } = this.parts;
    const entry = await intake.prepare(call);
    if ("status" in entry) return entry;
    if (write && !(await write.turnToQueue())) return overtaken();
    const stored = await intake.store(entry, this.dispatcher);
    return typeof stored === "number" ? queued(live.current, entry.id) : stored;
  }
}
