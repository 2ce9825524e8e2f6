import { linesPerMinute } from "../base/line-budget.ts";
import type { Log } from "../base/log.ts";

const MOST_LINES_A_MINUTE = 100;

/** Counts and logs the expendable dead letters that a store drops. */
export class DroppedLetters {
  count = 0;
  private readonly mayLog = linesPerMinute(MOST_LINES_A_MINUTE);

  constructor(private readonly log: Log) {}

  note(id: string, why: "budget" | "storage"): void {
    this.count++;
    if (!this.mayLog()) return;
    const reason = why === "budget" ? "past --max-queue or --max-queue-bytes" : "new requests need the storage";
    this.log.warn("the oldest expendable dead letter was dropped", { id, reason, dropped: this.count });
  }
}
