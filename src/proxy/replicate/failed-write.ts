// What becomes of a write that gets a 5xx, keeps breaking off, or cannot be read. If another node has accepted it, this
// node must not skip it. If none accepts it, it becomes a dead letter for all, so that it does not block the queue.
import { UpstreamFailure, type UpstreamResult } from "../../http/upstream.ts";
import type { Cause, Entry } from "../../queue/entry.ts";
import type { Fate } from "../../queue/log.ts";
import type { Progress, Recorder } from "../../queue/recipient.ts";
import { noAnswer } from "../answers.ts";
import { logDeadLetter, statusOf } from "../delivery/attempts.ts";
import { describeResult } from "../retry-rules.ts";
import { releaseHeld } from "./client-answer.ts";
import { RECHECK_OTHERS_MS, type Rejection, type ReplicaAttempts } from "./replica-attempts.ts";
import { tally } from "./replica-state.ts";

export async function isAcceptedElsewhere({ deps }: ReplicaAttempts, { seq }: Entry): Promise<boolean> {
  return (await deps.queue.answers(seq)).some(({ isAccepted }) => isAccepted);
}

async function deadLetter(attempts: ReplicaAttempts, entry: Entry, cause: Cause, recorder: Recorder): Promise<Fate> {
  const { deps } = attempts;
  const fate = await recorder.persist(() => deps.queue.deadLetterForAll(entry.seq, cause));
  if (fate === "accepted") return fate;
  if (fate === "moved") logDeadLetter(deps, entry, cause);
  await recorder.advance(undefined);
  releaseHeld(attempts, entry);
  return fate;
}

/** Waits for the other nodes' answers, and then has the write retried or makes it a dead letter. */
export async function judgeFailure(
  attempts: ReplicaAttempts,
  entry: Entry,
  rejection: Rejection,
  recorder: Recorder,
): Promise<Progress> {
  const { consumer, replication, deps } = attempts;
  const { reason, retryAfterMs, status } = rejection;
  const retryAccepted = (): Progress =>
    attempts.retry(entry, "failing", `${reason}, to a write that another node accepted`, retryAfterMs);

  const others = await replication.othersBefore(entry.seq, consumer);
  if (await isAcceptedElsewhere(attempts, entry)) return retryAccepted();
  const { awaited, unheard, mayHaveIt } = tally(others, entry.seq, deps.clock() - rejection.at);
  attempts.pending = rejection;
  attempts.announce(entry, "refusing");
  if (awaited.length > 0) {
    return { wait: RECHECK_OTHERS_MS, reason: `${reason}; waiting to hear from ${awaited.join(", ")}` };
  }

  const isClientTold = await replication.peers.refuse(entry);
  const hasTriesLeft = !attempts.hasErredEnough && !attempts.hasBrokenEnough;
  if (!isClientTold && hasTriesLeft) return attempts.retry(entry, "failing", reason, retryAfterMs);

  const cause = { reason: attempts.deadLetterReason(rejection), status, isExpendable: isClientTold };
  let fate: Fate | undefined;
  if (isClientTold) {
    fate = await deadLetter(attempts, entry, cause, recorder);
  } else {
    const objection = await deps.streak.extend(consumer, { forMs: attempts.failingFor, unheard }, async () => {
      fate = await deadLetter(attempts, entry, cause, recorder);
      return fate === "moved";
    });
    if (objection !== undefined) return attempts.retry(entry, "refusing", `${reason}, ${objection}`, retryAfterMs);
  }
  if (fate === "accepted") return retryAccepted();
  if (fate === "moved") {
    for (const node of attempts.wentUnanswered ? [...mayHaveIt, consumer] : mayHaveIt) {
      replication.divergences.note(entry, node, { reason: "it gave no answer to a write that is now a dead letter" });
    }
  }
  return "done";
}

/** For a write that has used up `--max-tries`. A client that still waits gets Waypost's own error for the `last` try. */
export function judgeBroken(
  attempts: ReplicaAttempts,
  entry: Entry,
  last: UpstreamResult,
  recorder: Recorder,
): Promise<Progress> {
  const kind = statusOf(last) === 504 ? "timeout" : "broken";
  const failure = last instanceof UpstreamFailure ? last : new UpstreamFailure(kind, describeResult(last), true);
  const reply = noAnswer(attempts.deps.live.current, failure);
  attempts.replication.peers.answer(entry, { id: entry.id, accepted: false, reply });
  return judgeFailure(attempts, entry, attempts.rejection(last), recorder);
}

/** For a write whose body file is lost or damaged. */
export async function judgeDamaged(
  attempts: ReplicaAttempts,
  entry: Entry,
  reason: string,
  recorder: Recorder,
): Promise<Progress> {
  if ((await deadLetter(attempts, entry, { reason }, recorder)) !== "accepted") return "done";
  const advice = "and another node has the write; skip it, and seed this node again";
  return attempts.retry(entry, "failing", `${reason}, ${advice}`);
}
