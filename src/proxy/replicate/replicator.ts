import type { Reply } from "../../http/inbound.ts";
import type { Node } from "../../pool/node.ts";
import type { PoolEvent } from "../../pool/pool.ts";
import { type Assignment, Dispatcher } from "../../queue/dispatcher.ts";
import type { Entry, NodeAnswer } from "../../queue/entry.ts";
import { counter, type Metric } from "../../stats/metrics.ts";
import { noAnswer, queued } from "../answers.ts";
import { deliveryTimeout } from "../delivery/rules.ts";
import { type Deps, poolOf, type Strategy, untilPinged } from "../deps.ts";
import { forward } from "../forward/forward.ts";
import type { ProxyRequest } from "../proxy-request.ts";
import { Divergences } from "./divergences.ts";
import { roleOf } from "./methods.ts";
import { NodeRecipient, takesWrites } from "./node-recipient.ts";
import type { Notice, Peers } from "./peers.ts";
import { furthestTaken, pickFreshest, pickLockHolder, readRank } from "./reads.ts";
import type { OtherReplica, ReplicaState } from "./replica-state.ts";
import type { Replication } from "./replication.ts";
import { CLIENT_WAIT_MS, Waiters } from "./waiters.ts";

const FIRST_PING_WAIT_MS = 1000;
/** A node that is further behind than this is working off a backlog, and no redirect waits for it. */
const MOST_WRITES_BEHIND = 100;

/** Replicate mode: a write goes through the log to every active node, and a read to one that is up to date. */
export class Replicator implements Strategy, Replication {
  readonly dispatcher: Dispatcher;
  readonly divergences: Divergences;
  private readonly waiters = new Waiters();
  private readonly replicaStates = new Map<string, ReplicaState & { heardAt: number; refused: number | undefined }>();
  /** The newest write whose client has had an answer, "queued" included. A node that lacks it serves stale reads. */
  private lastAnswered = 0;
  private staleReads = 0;
  private unsubscribe: (() => void) | undefined;

  constructor(
    private readonly deps: Deps,
    readonly peers: Peers,
  ) {
    this.dispatcher = new Dispatcher(deps.queue, () => this.assignment(), deps.log);
    this.divergences = new Divergences(deps);
  }

  async start(): Promise<void> {
    const { pools, queue } = this.deps;
    this.peers.listen({
      onAnswer: (answer) => this.waiters.offer(answer),
      onNotice: (notice) => this.onNotice(notice),
      onRefuse: (id) => this.waiters.refuse(id),
    });
    this.unsubscribe = pools.subscribe((event) => this.onPoolEvent(event));
    this.dispatcher.onSkip = (consumer, head) => {
      if (poolOf(this.deps).nodes.length > 1)
        this.divergences.note(head, consumer, { reason: "the operator had it skip the write" });
    };
    await this.dispatcher.reconcileEventually();
    // Which of the waiting writes an earlier process answered is not stored, so reads assume that all were.
    const positions = await queue.positions();
    for (const { consumer, depth } of await queue.backlogs().catch(() => [])) {
      if (depth > 0) this.lastAnswered = Math.max(this.lastAnswered, (positions.get(consumer)?.seq ?? 0) + depth);
    }
  }

  serve(request: ProxyRequest): Promise<Reply> {
    const role = roleOf(request.method, request.target, this.deps.live.current.reads ?? []);
    if (role === "read") request.repeatable = true;
    return role === "write" ? this.write(request) : this.read(request, role === "lock");
  }

  mayBeAwaited({ id, at, replyTo }: Entry): boolean {
    if (replyTo === undefined || replyTo === this.peers.self) return this.waiters.has(id);
    return Date.now() - at < CLIENT_WAIT_MS;
  }

  async othersBefore(seq: number, except: string): Promise<OtherReplica[]> {
    const positions = await this.deps.queue.positions();
    const { nodes, options } = poolOf(this.deps);
    // After this long, the instance that made an attempt must have died.
    const forgetBefore =
      this.deps.clock() - deliveryTimeout(this.deps.live.current.deliveryTimeout, options.timeout) - CLIENT_WAIT_MS;
    return nodes
      .filter(({ server, config }) => server !== except && config.active && (positions.get(server)?.seq ?? seq) < seq)
      .map((node) => {
        const replica = this.replicaStates.get(node.server);
        const isForgotten = this.deps.queue.shared && replica?.state === "sending" && replica.heardAt < forgetBefore;
        return {
          consumer: node.server,
          seq: positions.get(node.server)?.seq ?? 0,
          isAvailable: this.mayTakeWrites(node),
          replica: isForgotten ? undefined : replica,
        };
      });
  }

  isRefusing(seq: number): boolean {
    return this.replicaStates.values().some((replica) => replica.seq === seq && replica.state === "refusing");
  }

  isKeepingUp(consumer: string, seq: number): boolean {
    const replica = this.replicaStates.get(consumer);
    return !replica || (replica.state !== "failing" && seq - replica.seq <= MOST_WRITES_BEHIND);
  }

  hasDiverged(consumer: string): boolean {
    return this.deps.queue.knownPositions.get(consumer)?.divergence !== undefined;
  }

  yetToAnswer(seq: number, answers: readonly NodeAnswer[]): string[] {
    const { knownPositions } = this.deps.queue;
    return poolOf(this.deps)
      .nodes.filter((node) => this.mayAnswer(node) && (knownPositions.get(node.server)?.start ?? seq) < seq)
      .map(({ server }) => server)
      .filter((server) => !answers.some(({ consumer }) => consumer === server));
  }

  metrics(): Metric[] {
    return [
      counter(
        "divergences_total",
        "Writes that a node answered unlike the others, skipped, or may hold alone.",
        this.divergences.count,
      ),
      counter("stale_reads_total", "Reads served by a node that lacked answered writes.", this.staleReads),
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
    if (!reply) {
      this.peers.announce({ queued: seq });
      return queued(live.current, entry.id);
    }
    if (reply.status < 500) this.lastAnswered = Math.max(this.lastAnswered, seq);
    await this.waiters.nextBatch();
    return reply;
  }

  private async read(request: ProxyRequest, isLock: boolean): Promise<Reply> {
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
    const rankOf = (node: Node): number => readRank(behind(node), positions.get(node.server));
    // Right after start-up, the first node to answer its ping may be one that lags, or has diverged.
    const isFreshAwaited = (): boolean =>
      !pool.nodes.some((node) => node.serving && rankOf(node) === 0) && pool.awaited.some((node) => rankOf(node) === 0);
    if (isFreshAwaited()) await deps.pools.until(() => !isFreshAwaited(), FIRST_PING_WAIT_MS);

    const { answer, failure } = await forward(request, deps, (forClient, _, untried) =>
      isLock ? pickLockHolder(pool, untried, positions) : pickFreshest(forClient, pool, untried, rankOf),
    );
    if (!answer) return noAnswer(config, failure);
    // An instance that has never reached NATS knows no cursor.
    const isUnknown = positions.size === 0 && deps.queue.shared;
    if (isUnknown || behind(answer.node) > 0) {
      this.staleReads++;
      answer.response.headers.push("Waypost-Stale", isUnknown ? "unknown" : String(behind(answer.node)));
    }
    return answer.response;
  }

  /** Includes a node whose first ping is still out. */
  private mayTakeWrites({ health, config }: Node): boolean {
    return health.state !== "down" && config.active && !config.maintenance;
  }

  private mayAnswer(node: Node): boolean {
    return this.mayTakeWrites(node) && this.replicaStates.get(node.server)?.state !== "unreachable";
  }

  private canAnswer(): boolean {
    return poolOf(this.deps).nodes.some((node) => this.mayAnswer(node));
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
    if ("queued" in notice) this.lastAnswered = Math.max(this.lastAnswered, notice.queued);
    else if ("buried" in notice) this.waiters.refuseNow(notice.buried);
    else if ("answered" in notice) this.wakeRefusing(notice.answered);
    else if ("located" in notice) this.divergences.noteLocation(notice.located);
    else this.onReplicaState(notice.standing);
  }

  private onReplicaState(replica: ReplicaState): void {
    const { consumer, seq, state } = replica;
    const before = this.replicaStates.get(consumer);
    // A node that is being retried refuses again and again, and must not cut the others' back-off short each time.
    const isFirstRefusal = state === "refusing" && before?.refused !== seq;
    const refused = isFirstRefusal ? seq : before?.refused;
    if (isFirstRefusal) this.wakeRefusing(seq);
    this.replicaStates.set(consumer, { ...replica, refused, heardAt: this.deps.clock() });
    if (state === "unreachable" && !this.canAnswer()) this.waiters.dismissAll();
  }

  private wakeRefusing(seq: number): void {
    for (const replica of this.replicaStates.values()) {
      if (replica.state === "refusing" && replica.seq === seq) this.dispatcher.wake(replica.consumer);
    }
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
