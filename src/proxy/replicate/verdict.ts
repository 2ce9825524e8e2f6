import type { NodeAnswer } from "../../queue/entry.ts";

export interface Verdict {
  /** The status that stands for the side that won. */
  winner: number;
  /** The answers on another side whose nodes are to be marked. */
  diverged: NodeAnswer[];
  /** No answer that is still to come can change the winner. */
  isSettled: boolean;
}

/** Refusals of the request itself. Unlike 404, 409 or 412, they cannot come of the node's having the write already. */
const REFUSALS_OF_ANY_TRY = new Set([400, 401, 403, 406, 407, 411, 413, 414, 415, 431]);

function mayComeOfRepeat({ isRepeat, status }: NodeAnswer): boolean {
  return isRepeat && !REFUSALS_OF_ANY_TRY.has(status);
}

/** Answers on one side leave their nodes with the same data. A 404 to a DELETE is on the side of a 204. */
function sideOf({ status, isAccepted }: NodeAnswer): number {
  return isAccepted && status >= 400 ? 2 : Math.floor(status / 100);
}

export function differInClass(answers: readonly NodeAnswer[]): boolean {
  const first = Math.floor((answers[0]?.status ?? 0) / 100);
  return answers.some(({ status }) => Math.floor(status / 100) !== first);
}

export function areAlike(answers: readonly NodeAnswer[]): boolean {
  return !differInClass(answers) && answers.every(({ isAccepted }) => isAccepted === answers[0]?.isAccepted);
}

/**
 * Who has diverged, going by the answers to one write while `toCome` nodes have yet to answer. The largest side wins,
 * and of equal ones the more successful. A refusal that an earlier try would explain says nothing.
 */
export function verdictOn(answers: readonly NodeAnswer[], toCome: number): Verdict | undefined {
  const votes = answers.filter((answer) => answer.isAccepted || !mayComeOfRepeat(answer));
  const [first, second] = [...Map.groupBy(votes, sideOf)].sort(
    ([a, ofA], [b, ofB]) => ofB.length - ofA.length || a - b,
  );
  if (!first || !second) return undefined;
  const [side, winners] = first;
  const isSafe = ([other, losers]: typeof second): boolean => {
    const lead = winners.length - losers.length - toCome;
    return lead > 0 || (lead === 0 && side < other);
  };
  return {
    winner: Math.min(...winners.map(({ status }) => status)),
    diverged: votes.filter((vote) => sideOf(vote) !== side && !mayComeOfRepeat(vote)),
    isSettled: isSafe(second),
  };
}
