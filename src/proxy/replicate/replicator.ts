import type { Fields } from "../../base/log.ts";
import type { Reply } from "../../http/inbound.ts";
import { pathOf } from "../../http/url.ts";
import type { Node } from "../../pool/node.ts";
import type { PoolEvent } from "../../pool/pool.ts";
import { type Assignment, Dispatcher } from "../../queue/dispatcher.ts";
import { type Entry, kindOf } from "../../queue/entry.ts";
import { counter, type Metric } from "../../stats/metrics.ts";
import { noAnswer, queued } from "../answers.ts";
import { type Deps, poolOf, type Strategy, untilPinged } from "../deps.ts";
import { forward } from "../forward/forward.ts";
import type { ProxyRequest } from "../proxy-request.ts";
import { NodeRecipient, type Replication, takesWrites } from "./node-recipient.ts";
import type { Notice, Peers } from "./peers.ts";
import { furthestTaken, pickFreshest } from "./reads.ts";
import type { OtherReplica, ReplicaState } from "./replica-state.ts";
import { CLIENT_WAIT_MS, Waiters } from "./waiters.ts";

const MOST_DIVERGENCES_LOGGED_A_MINUTE = 100;
const FIRST_PING_WAIT_MS = 1000;

/** Replicate mode: a write goes through the log to every active node, and a read to one that is up to date. */
export class Replicator implements Strategy, Replication {
  readonly dispatcher: Dispatcher;
  private readonly waiters = new Waiters();
  private readonly replicaStates = new Map<string, ReplicaState & { heardAt: number }>();
  /** The last write known to be answered, even if with "queued", or by a node that has since been removed. */
  private lastAnswered = 0;
  private readonly counts = { divergences: 0, staleReads: 0 };
  private logged = { minute: 0, lines: 0 };
  private unsubscribe: (() => void) | undefined;

  constructor(
    private readonly deps: Deps,
    readonly peers: Peers,
  ) {
    this.dispatcher = new Dispatcher(deps.queue, () => this.assignment(), deps.log);
  }

  async start(): Promise<void> {
    const { pools, queue } = this.deps;
    this.peers.listen({
      onAnswer: (answer) => this.waiters.offer(answer),
      onNotice: (notice) => this.onNotice(notice),
    });
    this.unsubscribe = pools.subscribe((event) => this.onPoolEvent(event));
    this.dispatcher.onSkip = (consumer, head) => {
      if (poolOf(this.deps).nodes.length > 1)
        this.onDivergence(head, consumer, { reason: "the operator had it skip the write" });
    };
    await this.dispatcher.reconcileEventually();
    // Any write left from before may have been answered.
    const positions = await queue.positions();
    for (const { consumer, depth } of await queue.backlogs().catch(() => [])) {
      if (depth > 0) this.lastAnswered = Math.max(this.lastAnswered, (positions.get(consumer)?.seq ?? 0) + depth);
    }
  }

  serve(request: ProxyRequest): Promise<Reply> {
    return kindOf(request.method) === "get" ? this.read(request) : this.write(request);
  }

  isAwaited({ id, at, replyTo }: Entry): boolean {
    if (replyTo === undefined || replyTo === this.peers.self) return this.waiters.has(id);
    return Date.now() - at < CLIENT_WAIT_MS;
  }

  async othersBefore(seq: number, except: string): Promise<OtherReplica[]> {
    const positions = await this.deps.queue.positions();
    const { nodes, options } = poolOf(this.deps);
    // After this long, the instance that made an attempt must have died.
    const forgetBefore = this.deps.clock() - options.timeout - CLIENT_WAIT_MS;
    return nodes
      .filter(({ server, config }) => server !== except && config.active && (positions.get(server)?.seq ?? seq) < seq)
      .map((node) => {
        const replica = this.replicaStates.get(node.server);
        const isForgotten = this.deps.queue.shared && replica?.state === "sending" && replica.heardAt < forgetBefore;
        return {
          consumer: node.server,
          isAvailable: this.mayTakeWrites(node),
          replica: isForgotten ? undefined : replica,
        };
      });
  }

  onDivergence({ id, method, target }: Pick<Entry, "id" | "method" | "target">, node: string, detail: Fields): void {
    this.counts.divergences++;
    const minute = Math.floor(this.deps.clock() / 60_000);
    if (minute !== this.logged.minute) this.logged = { minute, lines: 0 };
    if (++this.logged.lines > MOST_DIVERGENCES_LOGGED_A_MINUTE) return;
    this.deps.log.warn("nodes have diverged over a write", { id, method, path: pathOf(target), node, ...detail });
  }

  metrics(): Metric[] {
    return [
      counter(
        "divergences_total",
        "Writes that a node answered unlike the others, skipped, or may hold alone.",
        this.counts.divergences,
      ),
      counter("stale_reads_total", "Reads served by a node that lacked answered writes.", this.counts.staleReads),
    ];
  }

  async close(): Promise<void> {
    this.unsubscribe?.();
    await this.dispatcher.close();
    this.waiters.dismissAll();
  }

  private async write(request: ProxyRequest): Promise<Reply> {
    const { intake, live } = this.deps;
    const entry = await intake.prepare(request);
    if ("status" in entry) return entry;
    // A node may answer before this function hears that the entry is stored.
    const answered = this.canAnswer() ? this.waiters.wait(entry.id) : undefined;
    if (answered) entry.replyTo = this.peers.self;
    request.inbound.onClose(() => this.waiters.dismiss(entry.id));
    const seq = await intake.store(entry, this.dispatcher);
    if (typeof seq !== "number") return seq;
    const reply = await answered;
    if (reply && reply.status < 500) this.lastAnswered = Math.max(this.lastAnswered, seq);
    if (reply) return reply;
    this.peers.announce({ queued: seq });
    return queued(live.current, entry.id);
  }

  private async read(request: ProxyRequest): Promise<Reply> {
    const { deps } = this;
    if (poolOf(deps).serving.tiers.length === 0) await untilPinged(deps);
    const pool = poolOf(deps);
    const config = deps.live.current;
    const positions = await deps.queue.positions();
    const answered = Math.max(this.lastAnswered, furthestTaken(positions));
    // Taken before the request goes out: a node that catches up meanwhile may still have answered with old data.
    const lags = new Map(
      pool.nodes.map((node) => [node, Math.max(0, answered - (positions.get(node.server)?.seq ?? answered))]),
    );
    const behind = (node: Node): number => lags.get(node) ?? 0;
    // Right after start-up, the first node to answer its ping may be one that lags.
    const isFreshAwaited = (): boolean =>
      !pool.nodes.some((node) => node.serving && behind(node) === 0) && pool.awaited.some((node) => behind(node) === 0);
    if (isFreshAwaited()) await deps.pools.until(() => !isFreshAwaited(), FIRST_PING_WAIT_MS);

    const { answer, failure } = await forward(request, deps, (...choice) => pickFreshest(...choice, behind));
    if (!answer) return noAnswer(config, failure);
    // An instance that has never reached NATS knows no cursor.
    const isUnknown = positions.size === 0 && deps.queue.shared;
    if (isUnknown || behind(answer.node) > 0) {
      this.counts.staleReads++;
      answer.response.headers.push("Waypost-Stale", isUnknown ? "unknown" : String(behind(answer.node)));
    }
    return answer.response;
  }

  /** Includes a node whose first ping is still out. */
  private mayTakeWrites({ health, config }: Node): boolean {
    return health.state !== "down" && config.active && !config.maintenance;
  }

  private canAnswer(): boolean {
    return poolOf(this.deps).nodes.some(
      (node) => this.mayTakeWrites(node) && this.replicaStates.get(node.server)?.state !== "unreachable",
    );
  }

  private assignment(): Assignment {
    const { active = [], inactive = [] } = Object.groupBy(poolOf(this.deps).nodes, (node) =>
      node.config.active ? "active" : "inactive",
    );
    return {
      recipients: new Map(active.map(({ server }) => [server, () => new NodeRecipient(server, this.deps, this)])),
      inactive: inactive.map(({ server }) => server),
    };
  }

  private onNotice(notice: Notice): void {
    if ("queued" in notice) {
      this.lastAnswered = Math.max(this.lastAnswered, notice.queued);
      return;
    }
    if ("buried" in notice) {
      this.waiters.buried(notice.buried);
      for (const { consumer, state } of this.replicaStates.values())
        if (state === "refusing") this.dispatcher.wake(consumer);
      return;
    }
    const replica = notice.standing;
    this.replicaStates.set(replica.consumer, { ...replica, heardAt: this.deps.clock() });
    if (replica.state === "unreachable" && !this.canAnswer()) this.waiters.dismissAll();
  }

  private onPoolEvent(event: PoolEvent): void {
    if (event.type === "suspect") return;
    for (const node of event.type === "health" ? [event.node] : poolOf(this.deps).nodes) {
      if (!takesWrites(node)) continue;
      if (this.replicaStates.get(node.server)?.state === "unreachable") this.replicaStates.delete(node.server);
      this.dispatcher.wake(node.server);
    }
    if (!this.canAnswer()) this.waiters.dismissAll();
  }
}
