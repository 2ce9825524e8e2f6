import { discard } from "../../http/body.ts";
import { UpstreamFailure, type UpstreamResult } from "../../http/upstream.ts";
import type { Node } from "../../pool/node.ts";
import type { Cause, Entry } from "../../queue/entry.ts";
import type { Delivery, Progress, Recipient, Recorder } from "../../queue/recipient.ts";
import { type Deps, poolOf } from "../deps.ts";
import { describeResult } from "../retry-rules.ts";
import { Attempts, askedWait, damageOf, logDeadLetter, statusOf } from "./attempts.ts";

/** The name of proxy mode's one consumer. */
export const CLUSTER = "cluster";

/** A node's Retry-After. It ends early when the node has been down and up again, or the entry that got it has gone. */
interface Hold {
  until: number;
  since: number;
  by: Delivery;
}

/** Proxy mode's one consumer: an entry goes to whichever node takes it. */
export class ClusterRecipient implements Recipient {
  /** Some node gave no answer in the last attempt, so the back-off should end as soon as one answers live traffic. */
  missesANode = false;
  /** Each holds back its node alone, but for every entry in flight. */
  readonly holds = new Map<Node, Hold>();

  constructor(private readonly deps: Deps) {}

  get obstacle(): string | undefined {
    return poolOf(this.deps).serving.tiers.length > 0 ? undefined : "no node is up and in rotation";
  }

  get concurrency(): number {
    return this.deps.live.current.queueConcurrency;
  }

  get maxAge(): number | undefined {
    return this.deps.live.current.queueMaxAge || undefined;
  }

  newDelivery(): Delivery {
    return new ClusterDelivery(this.deps, this);
  }

  heldFor(node: Node): number {
    const hold = this.holds.get(node);
    return hold?.since === node.since ? Math.max(0, hold.until - this.deps.clock()) : 0;
  }
}

class ClusterDelivery implements Delivery {
  /** Only a replica's repeats need telling apart. */
  readonly mayHaveArrived = false;
  private readonly attempts: Attempts;
  private readonly asked = new Set<Node>();
  private reason: string | undefined;

  constructor(
    private readonly deps: Deps,
    private readonly cluster: ClusterRecipient,
  ) {
    this.attempts = new Attempts(deps);
  }

  abort(): void {
    this.attempts.abort();
  }

  end(): void {
    for (const [node, { by }] of this.cluster.holds) if (by === this) this.cluster.holds.delete(node);
  }

  async attempt(entry: Entry, recorder: Recorder): Promise<Progress> {
    const { attempts, cluster } = this;
    attempts.beginRound();
    const hopeless = this.expiry(entry) ?? (await damageOf(entry));
    if (hopeless !== undefined) {
      await this.addDeadLetter(entry, { reason: hopeless }, recorder);
      await recorder.advance(undefined);
      return "done";
    }
    const broken = (await attempts.confirmBroken()) && attempts.lastBroken;
    if (broken && (await this.giveUp(entry, broken.node, broken.result, recorder))) return "done";
    if (await this.tryNodes(entry, recorder)) return "done";

    const nodes = poolOf(this.deps).serving.ranked;
    const soonest = nodes.length > 0 ? Math.min(...nodes.map((node) => cluster.heldFor(node))) : 0;
    const wait = Math.min(attempts.nextWait(Math.ceil(soonest)), this.lifeLeft(entry) + 1);
    return { wait, reason: this.reason ?? "the nodes asked for a pause with Retry-After" };
  }

  /** Offers the entry to each node once. True when that finishes it. */
  private async tryNodes(entry: Entry, recorder: Recorder): Promise<boolean> {
    const { deps, attempts, cluster } = this;
    const pool = poolOf(deps);
    const left = new Set(pool.serving.ranked);
    const pick = (): Node | undefined =>
      deps.policy.pick(pool, deps.clock(), (node) => left.has(node) && cluster.heldFor(node) === 0);
    cluster.missesANode = false;
    for (let node = pick(); node && this.lifeLeft(entry) >= 0; node = pick()) {
      left.delete(node);
      const { result, outcome, wasEarly } = await attempts.send(node, entry, ({ body }) => discard(body));
      this.asked.add(node);
      const reason = `${describeResult(result)} from ${node.server}`;
      this.reason = reason;
      if (result instanceof UpstreamFailure) {
        if (result.kind === "aborted") break;
        cluster.missesANode = true;
        continue;
      }
      if (!wasEarly) discard(result.body);
      const { status } = result;
      if (outcome === "accepted" || outcome === "refused") {
        await attempts.responseEnded;
        if (outcome === "refused") await this.addDeadLetter(entry, { reason, status, isExpendable: true }, recorder);
        await recorder.advance(outcome === "accepted" ? status : undefined);
        return true;
      }
      const asked = askedWait(result);
      if (asked > cluster.heldFor(node))
        cluster.holds.set(node, { until: deps.clock() + asked, since: node.since, by: this });
      if (outcome === "error" && attempts.hasErredEnough && (await this.giveUp(entry, node, result, recorder)))
        return true;
    }
    return false;
  }

  /** Makes a dead letter of an entry that has used up its tries, unless some node might still take it. */
  private async giveUp(entry: Entry, node: Node, last: UpstreamResult, recorder: Recorder): Promise<boolean> {
    const { attempts, deps } = this;
    const pool = poolOf(deps);
    if (!pool.serving.ranked.every((serving) => this.asked.has(serving))) return false;
    const unheard = pool.nodes.filter((other) => other.inRotation && !attempts.failedOn.has(other));
    const reason = `${describeResult(last)} from ${node.server}`;
    const cause = { reason: `${reason}, after ${attempts.errors + attempts.broken} tries`, status: statusOf(last) };
    const failing = { forMs: attempts.failingFor, unheard: unheard.map(({ server }) => server) };
    const objection = await deps.streak.extend(CLUSTER, failing, () =>
      this.addDeadLetter(entry, cause, recorder).then(() => true),
    );
    if (objection === undefined) await recorder.advance(undefined);
    else this.reason = `${reason}, ${objection}`;
    return objection === undefined;
  }

  private async addDeadLetter(entry: Entry, cause: Cause, { persist }: Recorder): Promise<void> {
    await persist(() => this.deps.queue.addDeadLetter(entry.seq, cause));
    logDeadLetter(this.deps, entry, cause);
  }

  private lifeLeft({ at }: Entry): number {
    return at + (this.cluster.maxAge ?? Number.POSITIVE_INFINITY) - Date.now();
  }

  private expiry(entry: Entry): string | undefined {
    if (this.lifeLeft(entry) >= 0) return undefined;
    return `older than --queue-max-age${this.reason === undefined ? "" : `, after: ${this.reason}`}`;
  }
}
