import type { Entry, NodeAnswer } from "../../queue/entry.ts";
import type { Progress, Recorder } from "../../queue/recipient.ts";
import { logDeadLetter } from "../delivery/attempts.ts";
import { releaseHeld, releaseRedirect } from "./client-answer.ts";
import { recordAnswer, sparesDeadLetter } from "./record-answer.ts";
import { RECHECK_OTHERS_MS, type Rejection, type ReplicaAttempts } from "./replica-attempts.ts";
import { isAboutToAnswer, OTHER_REPLICAS_WAIT_MS } from "./replica-state.ts";

/**
 * After a 4xx the node goes on to its next entry. If no client was told and no other node has answered, a dead letter
 * is made first. The entry stays in the log for the nodes that are away; if one accepts it, the letter is removed.
 */
export async function settleRefusal(
  attempts: ReplicaAttempts,
  entry: Entry,
  rejection: Rejection,
  answer: NodeAnswer,
  recorder: Recorder,
): Promise<Progress> {
  const { consumer, deps, replication } = attempts;
  const { seq } = entry;
  const wasWaiting = attempts.pending !== undefined;
  attempts.pending = rejection;
  if (!sparesDeadLetter(answer)) {
    if (!wasWaiting) attempts.announce(entry, "refusing");
    // Cursors are read before answers, so that a node that passes the entry in between shows up in one of the two.
    const others = await replication.othersBefore(seq, consumer);
    const isFirstAnswer = (await deps.queue.answers(seq)).length === 0;
    if (isFirstAnswer) {
      const mayWait = deps.clock() - rejection.at < OTHER_REPLICAS_WAIT_MS;
      if (mayWait && others.some((other) => isAboutToAnswer(other, seq, consumer))) {
        return { wait: RECHECK_OTHERS_MS, reason: rejection.reason, isQuiet: true };
      }
      const cause = { reason: attempts.deadLetterReason(rejection), status: answer.status, isExpendable: true };
      await recorder.persist(() => deps.queue.addDeadLetter(seq, cause));
      logDeadLetter(deps, entry, cause);
    }
  }
  const answers = await recordAnswer(attempts, entry, answer, recorder);
  const isRefusedByAll =
    answers.every(({ status }) => status >= 400) && replication.yetToAnswer(seq, answers).length === 0;
  if (isRefusedByAll && answers.some(({ wasHeard }) => wasHeard)) releaseHeld(attempts, entry);
  else releaseRedirect(attempts, entry, answers);
  await attempts.responseEnded;
  return "done";
}
