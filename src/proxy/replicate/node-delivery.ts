import { UpstreamFailure } from "../../http/upstream.ts";
import { BodyFile } from "../../queue/bodies/body-file.ts";
import type { Entry } from "../../queue/entry.ts";
import type { Delivery, Progress, Recorder } from "../../queue/recipient.ts";
import { askedWait, damageOf } from "../delivery/attempts.ts";
import { describeResult } from "../retry-rules.ts";
import { holdBack, offerSuccess, releaseRedirect } from "./client-answer.ts";
import { isAcceptedElsewhere, judgeBroken, judgeDamaged, judgeFailure } from "./failed-write.ts";
import { announceLocation, recordAnswer } from "./record-answer.ts";
import { settleRefusal } from "./refused-write.ts";
import { RECHECK_OTHERS_MS, type ReplicaAttempts } from "./replica-attempts.ts";
import { nodeAt } from "./replication.ts";

/** Sends one entry to one replica, and passes each kind of result to the code that deals with it. */
export class NodeDelivery implements Delivery {
  constructor(private readonly attempts: ReplicaAttempts) {}

  get mayHaveArrived(): boolean {
    return this.attempts.mayHaveArrived;
  }

  abort(): void {
    this.attempts.abort();
  }

  async attempt(entry: Entry, recorder: Recorder): Promise<Progress> {
    const { attempts } = this;
    attempts.beginRound();
    attempts.mayHaveArrived ||= entry.mayHaveArrived === true;
    const progress = await this.step(entry, recorder);
    // Another node's 3xx may be held back for a 2xx from this one, which is not coming soon.
    if (progress !== "done" && attempts.replication.mayBeAwaited(entry))
      releaseRedirect(attempts, entry, await attempts.deps.queue.answers(entry.seq));
    return progress;
  }

  private step(entry: Entry, recorder: Recorder): Promise<Progress> {
    const { attempts } = this;
    const { pending } = attempts;
    if (pending?.answer) return settleRefusal(attempts, entry, pending, pending.answer, recorder);
    if (pending) return judgeFailure(attempts, entry, pending, recorder);
    const mayBeHopeless = entry.body instanceof BodyFile || attempts.hasUnconfirmed;
    return mayBeHopeless ? this.sendUnlessHopeless(entry, recorder) : this.send(entry, recorder);
  }

  private async sendUnlessHopeless(entry: Entry, recorder: Recorder): Promise<Progress> {
    const { attempts } = this;
    const damage = await damageOf(entry);
    if (damage !== undefined) return judgeDamaged(attempts, entry, damage, recorder);
    const broken = (await attempts.confirmBroken()) && attempts.lastBroken;
    if (broken && !(await isAcceptedElsewhere(attempts, entry)))
      return judgeBroken(attempts, entry, broken.result, recorder);
    return this.send(entry, recorder);
  }

  private async send(entry: Entry, recorder: Recorder): Promise<Progress> {
    const { attempts } = this;
    const { consumer, replication } = attempts;
    const node = nodeAt(attempts.deps, consumer);
    if (!node) return { wait: RECHECK_OTHERS_MS, reason: "the node is no longer configured" };
    const isRepeat = attempts.mayHaveArrived || entry.isReplay === true;
    attempts.announce(entry, "sending");
    const { result, outcome, wasEarly } = await attempts.send(node, entry, (early) =>
      offerSuccess(attempts, entry, early),
    );
    if (result instanceof UpstreamFailure) {
      attempts.wentUnanswered ||= result.maybeSent;
      return attempts.retry(entry, result.maybeSent ? "failing" : "unreachable", result.reason);
    }
    if (outcome === "outage" || outcome === "broken") {
      result.body.cancel();
      return attempts.retry(entry, "failing", describeResult(result), askedWait(result));
    }

    const { status } = result;
    const answer = { consumer, status, isAccepted: outcome === "accepted", isRepeat, wasHeard: false };
    if (status < 300) {
      const answers = await recordAnswer(attempts, entry, answer, recorder);
      if (!isRepeat) announceLocation(attempts, entry, node, result);
      // The cursor moves before the client hears, so that the client's next read finds this node up to date.
      if (!wasEarly) offerSuccess(attempts, entry, result, answers);
      if (attempts.responseEnded) await attempts.responseEnded;
      return "done";
    }

    const mayTellClient = holdBack(attempts, entry, result);
    if (status < 400) {
      const isReleased = releaseRedirect(attempts, entry, await recordAnswer(attempts, entry, answer, recorder));
      // Limits how long the client waits for another node's 2xx.
      if (!isReleased && mayTellClient) await replication.peers.refuse(entry);
      await attempts.responseEnded;
      return "done";
    }
    const rejection = attempts.rejection(result);
    if (outcome !== "error") {
      answer.wasHeard = mayTellClient && (await replication.peers.refuse(entry));
      return settleRefusal(attempts, entry, { ...rejection, answer }, answer, recorder);
    }
    if (attempts.hasErredEnough || replication.mayBeAwaited(entry))
      return judgeFailure(attempts, entry, rejection, recorder);
    return attempts.retry(entry, "failing", rejection.reason, rejection.retryAfterMs);
  }
}
