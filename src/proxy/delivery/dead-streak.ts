import { Mutex } from "../../base/mutex.ts";
import type { QueueLog } from "../../queue/log.ts";
import { deadStreak } from "../../queue/position.ts";
import { type Failing, reprieve } from "./rules.ts";

/**
 * Counts the dead letters that no client heard of since a write was last accepted, and holds back further ones.
 * The count is stored with the cursors, so a restart or a second instance does not give a sick node a fresh start.
 */
export class DeadStreak {
  private readonly mutex = new Mutex();

  constructor(private readonly queue: QueueLog) {}

  noteAcceptedWrite(): void {
    for (const [consumer, { deadInARow }] of this.queue.knownPositions) {
      if (!deadInARow) continue;
      // If this fails, the next accepted write tries again.
      this.queue.setFlags(consumer, (now) => (now.deadInARow ? { deadInARow: undefined } : undefined)).catch(() => {});
    }
  }

  /**
   * Runs `deadLetter`, which says whether it made a new letter; or else resolves to why the entry is to be retried.
   * Calls take turns, since many entries in flight may fail together.
   */
  extend(
    consumer: string,
    failing: Omit<Failing, "deadInARow">,
    deadLetter: () => Promise<boolean>,
  ): Promise<string | undefined> {
    return this.mutex.run(async () => {
      const objection = reprieve({ ...failing, deadInARow: deadStreak(this.queue.knownPositions.values()) });
      if (objection !== undefined || !(await deadLetter())) return objection;
      const deadInARow = (this.queue.knownPositions.get(consumer)?.deadInARow ?? 0) + 1;
      // The letter is safe by now, and a count that is one short costs less than sending the entry again.
      await this.queue.setFlags(consumer, () => ({ deadInARow })).catch(() => {});
      return undefined;
    });
  }
}
