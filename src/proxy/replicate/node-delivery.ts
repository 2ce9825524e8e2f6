import { headerValue } from "../../http/headers.ts";
import { UpstreamFailure, type UpstreamResponse, type UpstreamResult } from "../../http/upstream.ts";
import type { Node } from "../../pool/node.ts";
import { hashPath } from "../../queue/codec.ts";
import type { Cause, Entry, NodeAnswer } from "../../queue/entry.ts";
import type { Delivery, Progress, Recorder } from "../../queue/recipient.ts";
import { noAnswer } from "../answers.ts";
import { Attempts, askedWait, damageOf, logDeadLetter, statusOf } from "../delivery/attempts.ts";
import { type Deps, poolOf } from "../deps.ts";
import { describeResult } from "../retry-rules.ts";
import type { Divergences } from "./divergences.ts";
import type { Peers } from "./peers.ts";
import {
  isAboutToAnswer,
  OTHER_REPLICAS_WAIT_MS,
  type OtherReplica,
  type ReplicaState,
  tally,
} from "./replica-state.ts";
import { areAlike } from "./verdict.ts";

/** What a node's delivery needs to know of the other nodes and of the client. */
export interface Replication {
  peers: Peers;
  divergences: Divergences;
  /** Whether a client may still wait for the entry. `peers.refuse` has the last word. */
  mayBeAwaited(entry: Entry): boolean;
  /** The nodes other than `consumer` that have yet to get past the entry `seq`. */
  othersBefore(seq: number, consumer: string): Promise<OtherReplica[]>;
  /** Whether some node has refused the entry, and waits for the others. */
  isRefusing(seq: number): boolean;
  /** Whether the node is neither failing nor far behind the entry. */
  isKeepingUp(consumer: string, seq: number): boolean;
  /** The nodes that could answer the entry now, and are missing from `answers`. */
  yetToAnswer(seq: number, answers: readonly NodeAnswer[]): string[];
}

/** The node will not take the entry, and the other nodes' answers decide what becomes of it. */
interface Refusal {
  reason: string;
  status: number | undefined;
  /** The wait that its Retry-After asked for. */
  asked: number;
  at: number;
  /** Set for a 4xx, which is the node's last word. After anything else it can be asked again. */
  answer?: NodeAnswer | undefined;
}

const VERDICT_POLL_MS = 100;

export function nodeAt(deps: Deps, consumer: string): Node | undefined {
  return poolOf(deps).nodes.find(({ server }) => server === consumer);
}

/** One entry's way to one replica. */
export class NodeDelivery implements Delivery {
  private readonly attempts: Attempts;
  private refusal: Refusal | undefined;
  /** An attempt went unanswered, which the other nodes are told. */
  private wentUnanswered = false;
  private wasInDoubt = false;

  constructor(
    private readonly consumer: string,
    private readonly deps: Deps,
    private readonly replication: Replication,
  ) {
    this.attempts = new Attempts(deps);
  }

  get mayHaveArrived(): boolean {
    return this.wasInDoubt || this.attempts.mayHaveArrived;
  }

  abort(): void {
    this.attempts.abort();
  }

  async attempt(entry: Entry, recorder: Recorder): Promise<Progress> {
    const progress = await this.step(entry, recorder);
    // Another node's redirect may be waiting for this one, which now has no answer to give.
    if (progress !== "done" && this.replication.mayBeAwaited(entry))
      this.releaseRedirect(entry, await this.deps.queue.answers(entry.seq));
    return progress;
  }

  private async step(entry: Entry, recorder: Recorder): Promise<Progress> {
    const { attempts, refusal } = this;
    attempts.beginRound();
    this.wasInDoubt ||= entry.mayHaveArrived === true;
    if (refusal?.answer) return this.settleRefusal(entry, refusal, refusal.answer, recorder);
    if (refusal) return this.judgeFailure(entry, refusal, recorder);
    const damage = await damageOf(entry);
    if (damage !== undefined) return this.giveUpDamaged(entry, damage, recorder);
    const broken = (await attempts.confirmBroken()) && attempts.lastBroken;
    if (broken && !(await this.isAcceptedElsewhere(entry))) return this.giveUpBroken(entry, broken.result, recorder);
    const node = nodeAt(this.deps, this.consumer);
    return node
      ? this.send(node, entry, recorder)
      : { wait: VERDICT_POLL_MS, reason: "the node is no longer configured" };
  }

  private async send(node: Node, entry: Entry, recorder: Recorder): Promise<Progress> {
    const { attempts, consumer } = this;
    const { peers } = this.replication;
    const isRepeat = this.mayHaveArrived || entry.isReplay === true;
    this.announce(entry, "sending");
    const { result, outcome, wasEarly } = await attempts.send(node, entry, (early) => this.offer(entry, early, []));
    if (result instanceof UpstreamFailure) {
      this.wentUnanswered ||= result.maybeSent;
      return this.retry(entry, result.maybeSent ? "failing" : "unreachable", result.reason);
    }
    if (outcome === "outage" || outcome === "broken") {
      result.body.cancel();
      return this.retry(entry, "failing", describeResult(result), askedWait(result));
    }
    const { status } = result;
    const answer = { consumer, status, isAccepted: outcome === "accepted", isRepeat, wasHeard: false };
    if (status < 300) {
      const answers = await this.record(entry, answer, recorder);
      if (!isRepeat) this.announceLocation(node, entry, result);
      // The cursor moves before the client hears, so that the client's next read finds this node up to date.
      if (!wasEarly) this.offer(entry, result, answers);
      await attempts.responseEnded;
      return "done";
    }

    const isFromDiverged = this.defersToOthers(entry, []);
    peers.answer(entry, { id: entry.id, accepted: false, isFromDiverged, reply: result });
    if (status < 400) {
      const isReleased = this.releaseRedirect(entry, await this.record(entry, answer, recorder));
      if (!isReleased && !isFromDiverged) await peers.refuse(entry);
      await attempts.responseEnded;
      return "done";
    }
    const refusal = this.refusalOf(result);
    if (outcome !== "error") {
      answer.wasHeard = !isFromDiverged && (await peers.refuse(entry));
      return this.settleRefusal(entry, { ...refusal, answer }, answer, recorder);
    }
    if (attempts.hasErredEnough || this.replication.mayBeAwaited(entry))
      return this.judgeFailure(entry, refusal, recorder);
    return this.retry(entry, "failing", refusal.reason, refusal.asked);
  }

  private offer(entry: Entry, reply: UpstreamResponse, answers: readonly NodeAnswer[]): void {
    const isFromDiverged = this.defersToOthers(entry, answers);
    this.replication.peers.answer(entry, { id: entry.id, accepted: !isFromDiverged, isFromDiverged, reply });
  }

  private announceLocation(node: Node, { seq, id }: Entry, { headers }: UpstreamResponse): void {
    const { consumer, replication } = this;
    const location = headerValue(headers, "location");
    if (location) replication.peers.announce({ located: { seq, id, consumer, hash: hashLocation(location, node) } });
  }

  /**
   * A 3xx may be an application's way to say "done", or one node's login page. So its client gets it only when no node
   * is about to answer 2xx. False while the client is to wait.
   */
  private releaseRedirect({ seq, id }: Entry, answers: readonly NodeAnswer[]): boolean {
    const { replication } = this;
    const redirects = answers.filter(({ status }) => status >= 300 && status < 400);
    const hasSuccess = answers.some(({ status, consumer }) => status < 300 && this.isSound(consumer));
    if (redirects.length === 0 || hasSuccess) return true;
    const isTrusted = redirects.some(({ consumer }) => this.isSound(consumer));
    const isAwaited = (other: string): boolean =>
      this.isSound(other) && (!isTrusted || replication.isKeepingUp(other, seq));
    if (replication.yetToAnswer(seq, answers).some(isAwaited)) return false;
    replication.peers.announce({ buried: id });
    return true;
  }

  /**
   * After a 4xx the node goes on to its next entry. If nobody knows of the refusal, a dead letter is made first. The
   * entry stays in the log for the nodes that are away, and if one of them accepts it, the letter goes again.
   */
  private async settleRefusal(
    entry: Entry,
    refusal: Refusal,
    answer: NodeAnswer,
    recorder: Recorder,
  ): Promise<Progress> {
    const { consumer, deps, replication } = this;
    const { seq, id } = entry;
    const wasWaiting = this.refusal !== undefined;
    this.refusal = refusal;
    if (!isKnown(answer)) {
      if (!wasWaiting) this.announce(entry, "refusing");
      // In this order, a node that is past the entry has its answer among those read.
      const others = await replication.othersBefore(seq, consumer);
      const earlier = await deps.queue.answers(seq);
      // An earlier refusal has its dead letter already.
      if (earlier.length === 0) {
        const isEarly = deps.clock() - refusal.at < OTHER_REPLICAS_WAIT_MS;
        if (isEarly && others.some((other) => isAboutToAnswer(other, seq, consumer))) {
          return { wait: VERDICT_POLL_MS, reason: refusal.reason, isQuiet: true };
        }
        const cause = { reason: this.deathReason(refusal), status: answer.status, isExpendable: true };
        await recorder.persist(() => deps.queue.addDeadLetter(seq, cause));
        logDeadLetter(deps, entry, cause);
      }
    }
    const answers = await this.record(entry, answer, recorder);
    const isRefusedByAll =
      answers.every(({ status }) => status >= 400) && replication.yetToAnswer(seq, answers).length === 0;
    if (isRefusedByAll && answers.some(({ wasHeard }) => wasHeard)) replication.peers.announce({ buried: id });
    else this.releaseRedirect(entry, answers);
    await this.attempts.responseEnded;
    return "done";
  }

  /** Stores the node's answer, sees what follows from all the answers so far, and moves the cursor. */
  private async record(entry: Entry, answer: NodeAnswer, { persist, advance }: Recorder): Promise<NodeAnswer[]> {
    const { queue, log } = this.deps;
    const { divergences, peers } = this.replication;
    const { answers, isDead } = await persist(() => queue.addAnswer(entry.seq, answer));
    if (answers.length === 1 && this.replication.isRefusing(entry.seq)) peers.announce({ answered: entry.seq });
    if (isDead && answer.isAccepted) {
      divergences.note(entry, this.consumer, { reason: "it accepted a write that had just become a dead letter" });
    } else if (answers.some(isKnown) && !answers.every(isKnown)) {
      await persist(async () => {
        if (!(await queue.findDeadLetter(entry.id))?.isExpendable || !(await queue.deleteDeadLetter(entry.id))) return;
        log.info("a dead letter was removed, since another node accepted it or answered its client", { id: entry.id });
      });
    }
    if (!areAlike(answers)) await persist(() => divergences.review(entry, answers, answer));
    await advance(deliveredWith(answers));
    return answers;
  }

  private giveUpBroken(entry: Entry, last: UpstreamResult, recorder: Recorder): Promise<Progress> {
    const kind = statusOf(last) === 504 ? "timeout" : "broken";
    const failure = last instanceof UpstreamFailure ? last : new UpstreamFailure(kind, describeResult(last), true);
    this.replication.peers.answer(entry, {
      id: entry.id,
      accepted: false,
      reply: noAnswer(this.deps.live.current, failure),
    });
    return this.judgeFailure(entry, this.refusalOf(last), recorder);
  }

  private async giveUpDamaged(entry: Entry, reason: string, recorder: Recorder): Promise<Progress> {
    if ((await this.deadLetter(entry, { reason }, recorder)) !== "accepted") return "done";
    return this.retry(entry, "failing", `${reason}, and another node has the write; skip it, and seed this node again`);
  }

  /** A write that another node accepted must not be skipped here. One that none accepts must not block the queue. */
  private async judgeFailure(entry: Entry, refusal: Refusal, recorder: Recorder): Promise<Progress> {
    const { consumer, replication, attempts, deps } = this;
    const { reason, asked, status } = refusal;
    const others = await replication.othersBefore(entry.seq, consumer);
    const retryAccepted = (): Progress =>
      this.retry(entry, "failing", `${reason}, to a write that another node accepted`, asked);
    if (await this.isAcceptedElsewhere(entry)) return retryAccepted();
    const { awaited, unheard, mayHaveIt } = tally(others, entry.seq, deps.clock() - refusal.at);
    this.refusal = refusal;
    this.announce(entry, "refusing");
    if (awaited.length > 0)
      return { wait: VERDICT_POLL_MS, reason: `${reason}; waiting to hear from ${awaited.join(", ")}` };

    const wasHeard = await replication.peers.refuse(entry);
    if (!wasHeard && !attempts.hasErredEnough && !attempts.hasBrokenEnough)
      return this.retry(entry, "failing", reason, asked);
    let fate: Fate | undefined;
    const deadLetter = async (): Promise<boolean> => {
      fate = await this.deadLetter(
        entry,
        { reason: this.deathReason(refusal), status, isExpendable: wasHeard },
        recorder,
      );
      return fate === "moved";
    };
    const failing = { forMs: attempts.failingFor, unheard };
    const objection = wasHeard ? void (await deadLetter()) : await deps.streak.extend(consumer, failing, deadLetter);
    if (objection !== undefined) return this.retry(entry, "refusing", `${reason}, ${objection}`, asked);
    if (fate === "accepted") return retryAccepted();
    for (const node of fate === "moved" ? [...mayHaveIt, ...(this.wentUnanswered ? [consumer] : [])] : []) {
      replication.divergences.note(entry, node, { reason: "it gave no answer to a write that is now a dead letter" });
    }
    return "done";
  }

  private async deadLetter(entry: Entry, cause: Cause, { persist, advance }: Recorder): Promise<Fate> {
    const fate = await persist(() => this.deps.queue.deadLetterForAll(entry.seq, cause));
    if (fate === "accepted") return fate;
    if (fate === "moved") logDeadLetter(this.deps, entry, cause);
    await advance(undefined);
    this.replication.peers.announce({ buried: entry.id });
    return fate;
  }

  /** A diverged node answers from the wrong data, so the client waits for a sound one, however slow. */
  private defersToOthers({ seq }: Entry, answers: readonly NodeAnswer[]): boolean {
    if (this.isSound(this.consumer)) return false;
    return this.replication.yetToAnswer(seq, answers).some((other) => this.isSound(other));
  }

  private isSound(consumer: string): boolean {
    return !this.deps.queue.knownPositions.get(consumer)?.divergence;
  }

  private async isAcceptedElsewhere({ seq }: Entry): Promise<boolean> {
    return (await this.deps.queue.answers(seq)).some(({ isAccepted }) => isAccepted);
  }

  private refusalOf(result: UpstreamResult): Refusal {
    return {
      reason: describeResult(result),
      status: statusOf(result),
      asked: askedWait(result),
      at: this.deps.clock(),
    };
  }

  private deathReason({ reason }: Refusal): string {
    return `${reason} from ${this.consumer}, and no node accepted it`;
  }

  private retry(entry: Entry, state: ReplicaState["state"], reason: string, asked = 0): Progress {
    this.refusal = undefined;
    this.announce(entry, state);
    return { wait: this.attempts.nextWait(asked), reason };
  }

  private announce({ seq }: Entry, state: ReplicaState["state"]): void {
    this.replication.peers.announce({
      standing: { consumer: this.consumer, seq, state, mayHaveIt: this.wentUnanswered },
    });
  }
}

/** Whether an answer spares its entry from becoming a dead letter. */
function isKnown({ isAccepted, wasHeard }: NodeAnswer): boolean {
  return isAccepted || wasHeard;
}

/** The best status that a node accepted the write with, or that its client heard. An acceptance comes first. */
function deliveredWith(answers: readonly NodeAnswer[]): number | undefined {
  const isAccepted = answers.some((answer) => answer.isAccepted);
  let best: number | undefined;
  for (const answer of answers) {
    if (isAccepted ? answer.isAccepted : answer.wasHeard) best = Math.min(best ?? answer.status, answer.status);
  }
  return best;
}

type Fate = Awaited<ReturnType<Deps["queue"]["deadLetterForAll"]>>;

/** Leaves out what differs between nodes by nature: the origin, and the base path. */
function hashLocation(location: string, { basePath }: Node): number {
  const target = location.replace(/^(?:https?:)?\/\/[^/]*/i, "");
  return hashPath(target.startsWith(`${basePath}/`) ? target.slice(basePath.length) : target);
}
