// Which node's response the waiting client gets, and when. A 2xx goes to it at once. `Waiters` holds any other back,
// in case a better one follows.
import type { UpstreamResponse } from "../../http/upstream.ts";
import type { Entry, NodeAnswer } from "../../queue/entry.ts";
import type { ReplicaAttempts } from "./replica-attempts.ts";

/** A diverged node answers from the wrong data, so the client waits for a sound one, however slow. */
function mustDefer({ consumer, replication }: ReplicaAttempts, seq: number, answers: readonly NodeAnswer[]): boolean {
  if (!replication.hasDiverged(consumer)) return false;
  return replication.yetToAnswer(seq, answers).some((other) => !replication.hasDiverged(other));
}

/** `answers` are those that the nodes have given so far. */
export function offerSuccess(
  attempts: ReplicaAttempts,
  entry: Entry,
  reply: UpstreamResponse,
  answers: readonly NodeAnswer[] = [],
): void {
  const isFromDiverged = mustDefer(attempts, entry.seq, answers);
  attempts.replication.peers.answer(entry, { id: entry.id, accepted: !isFromDiverged, isFromDiverged, reply });
}

/** For a 3xx or worse. False when this node has diverged, and the client is to wait for a sound one. */
export function holdBack(attempts: ReplicaAttempts, entry: Entry, reply: UpstreamResponse): boolean {
  const isFromDiverged = mustDefer(attempts, entry.seq, []);
  attempts.replication.peers.answer(entry, { id: entry.id, accepted: false, isFromDiverged, reply });
  return !isFromDiverged;
}

/** No 2xx is coming, so the client gets the best response that was held back. */
export function releaseHeld({ replication }: ReplicaAttempts, { id }: Entry): void {
  replication.peers.announce({ buried: id });
}

/**
 * A 3xx may be an application's way to say "done", or one node's login page. So the client gets it only when no node
 * is about to answer 2xx. False while a 3xx has to stay held back.
 */
export function releaseRedirect(attempts: ReplicaAttempts, entry: Entry, answers: readonly NodeAnswer[]): boolean {
  const { replication } = attempts;
  const isSound = (consumer: string): boolean => !replication.hasDiverged(consumer);
  const redirects = answers.filter(({ status }) => status >= 300 && status < 400);
  const hasSuccess = answers.some(({ status, consumer }) => status < 300 && isSound(consumer));
  if (redirects.length === 0 || hasSuccess) return true;
  const isTrusted = redirects.some(({ consumer }) => isSound(consumer));
  const isAwaited = (other: string): boolean =>
    isSound(other) && (!isTrusted || replication.isKeepingUp(other, entry.seq));
  if (replication.yetToAnswer(entry.seq, answers).some(isAwaited)) return false;
  releaseHeld(attempts, entry);
  return true;
}
