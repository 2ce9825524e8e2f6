import { headerValue } from "../../http/headers.ts";
import type { UpstreamResponse } from "../../http/upstream.ts";
import type { Node } from "../../pool/node.ts";
import { hashPath } from "../../queue/codec.ts";
import type { Entry, NodeAnswer } from "../../queue/entry.ts";
import type { Recorder } from "../../queue/recipient.ts";
import type { ReplicaAttempts } from "./replica-attempts.ts";
import { areAlike } from "./verdict.ts";

/** A write needs no dead letter once a node has accepted it, or its client has been told of a refusal. */
export function sparesDeadLetter({ isAccepted, wasHeard }: NodeAnswer): boolean {
  return isAccepted || wasHeard;
}

/** The best status that a node accepted the write with; failing that, the best that its client was told. */
function deliveredWith(answers: readonly NodeAnswer[]): number | undefined {
  const isAccepted = answers.some((answer) => answer.isAccepted);
  let best: number | undefined;
  for (const answer of answers) {
    if (isAccepted ? answer.isAccepted : answer.wasHeard) best = Math.min(best ?? answer.status, answer.status);
  }
  return best;
}

/** Stores a node's final answer, compares it with the other nodes', and moves its cursor. Gives all answers so far. */
export async function recordAnswer(
  { consumer, deps: { queue, log }, replication }: ReplicaAttempts,
  entry: Entry,
  answer: NodeAnswer,
  recorder: Recorder,
): Promise<NodeAnswer[]> {
  const { divergences, peers } = replication;
  const { answers, isDead } = await recorder.persist(() => queue.addAnswer(entry.seq, answer));
  if (answers.length === 1 && replication.isRefusing(entry.seq)) peers.announce({ answered: entry.seq });
  if (isDead && answer.isAccepted) {
    divergences.note(entry, consumer, { reason: "it accepted a write that had just become a dead letter" });
  } else if (answers.some(sparesDeadLetter) && !answers.every(sparesDeadLetter)) {
    await recorder.persist(async () => {
      if (!(await queue.findDeadLetter(entry.id))?.isExpendable || !(await queue.deleteDeadLetter(entry.id))) return;
      log.info("a dead letter was removed, since another node accepted it or answered its client", { id: entry.id });
    });
  }
  if (!areAlike(answers)) await recorder.persist(() => divergences.review(entry, answers, answer));
  await recorder.advance(deliveredWith(answers));
  return answers;
}

/** Lets every instance compare the nodes' Location headers, less the origin and base path, which always differ. */
export function announceLocation(
  { consumer, replication }: ReplicaAttempts,
  { seq, id }: Entry,
  { basePath }: Node,
  { headers }: UpstreamResponse,
): void {
  const location = headerValue(headers, "location");
  if (!location) return;
  const target = location.replace(/^(?:https?:)?\/\/[^/]*/i, "");
  const hash = hashPath(target.startsWith(`${basePath}/`) ? target.slice(basePath.length) : target);
  replication.peers.announce({ located: { seq, id, consumer, hash } });
}
