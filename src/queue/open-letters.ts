import { setImmediate } from "node:timers/promises";
import type { DeadLetter } from "./entry.ts";
import type { QueueLog } from "./log.ts";

// A write that one replica refused is a dead letter while its entry still waits for those that are away. Once the
// operator deals with the letter, that entry must go: they would get a deleted write, or a replayed one twice.

const PAGE = 100;

/** Takes the letter's entry from the replicas that wait for it, unless one has accepted it and the rest need it too. */
export async function closeLetter(queue: QueueLog, letter: DeadLetter, action: "replay" | "delete"): Promise<void> {
  // Deleting what one node was made to skip says nothing about the other nodes.
  if (action === "delete" && letter.consumer !== undefined) return;
  const entry = await queue.findEntry(letter.id);
  // A copy that was replayed earlier has a later time.
  if (!entry || !("seq" in entry) || entry.at !== letter.at) return;
  const { reason, status, consumer, isExpendable } = letter;
  await queue.deadLetterForAll(entry.seq, { reason, status, consumer, isExpendable });
}

/** Call it before deleting every letter, or those with this status. */
export async function closeLetters(queue: QueueLog, status: number | undefined): Promise<void> {
  if ((await queue.backlogs()).every(({ depth }) => depth === 0)) return;
  let { entries: left } = await queue.deadLetterTotals();
  for (let after = 0; left > 0; left -= PAGE) {
    const letters = await queue.deadLetters({ after, limit: PAGE });
    if (letters.length === 0) return;
    for (const letter of letters) {
      after = letter.seq;
      if (status === undefined || letter.status === status) await closeLetter(queue, letter, "delete");
      await setImmediate();
    }
  }
}
