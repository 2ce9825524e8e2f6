import { uptime } from "node:os";
import type { Entry } from "../entry.ts";
import type { Cursor, CursorListener } from "../log.ts";
import { firstUnfinished } from "../position.ts";
import type { Cursors } from "./cursors.ts";
import type { Reader } from "./reader.ts";
import type { Removed } from "./removed.ts";

export interface CursorDeps {
  cursors: Cursors;
  removed: Removed;
  reader: Reader;
  last(): number;
  onDelivered(id: string, status: number): void;
}

/**
 * One consumer's way through the log. Noting each entry before it is sent would double the commits, so `mayHaveHead` is set for as
 * long as entries are being sent at all. A process that finds it set knows that the head may have gone out.
 */
export class SqliteCursor implements Cursor {
  listener: CursorListener | undefined;
  readonly isClaimed = true;
  /** The last entry given out; undefined until the first, and after a release. */
  private through: number | undefined;
  /** The head that may have gone out before. */
  private doubted: number | undefined;
  /** Cursors are not synced, so after a power cut any entry from before the machine started may have gone out. */
  private doubtedBefore = 0;

  constructor(
    private readonly consumer: string,
    private readonly deps: CursorDeps,
  ) {
    const position = deps.cursors.positions.get(consumer);
    if (!position?.mayHaveHead || position.seq >= deps.last()) return;
    this.doubted = position.seq + 1;
    this.doubtedBefore = Date.now() - uptime() * 1000;
  }

  async next(signal: AbortSignal): Promise<Entry | undefined> {
    const { cursors, removed, reader } = this.deps;
    while (!signal.aborted) {
      const position = cursors.positions.get(this.consumer);
      const seq = position && firstUnfinished(position, (this.through ?? 0) + 1);
      if (!position || !seq || seq > this.deps.last()) {
        await reader.nextAppend(signal);
        continue;
      }
      if (!position.mayHaveHead) cursors.place(this.consumer, { ...position, mayHaveHead: true });
      const entry = removed.has(seq) ? undefined : reader.read(seq);
      this.through = seq;
      if (entry)
        return seq === this.doubted || entry.at < this.doubtedBefore ? { ...entry, mayHaveArrived: true } : entry;
    }
    return undefined;
  }

  async advance({ id, seq }: Entry, status: number | undefined): Promise<void> {
    await this.deps.cursors.finish(this.consumer, seq);
    if (status !== undefined) this.deps.onDelivered(id, status);
  }

  async release(mayHaveHead: boolean): Promise<void> {
    const { cursors } = this.deps;
    const position = cursors.positions.get(this.consumer);
    if (this.through === undefined || !position) return;
    this.through = undefined;
    this.doubted = mayHaveHead ? position.seq + 1 : undefined;
    try {
      if (!mayHaveHead) cursors.place(this.consumer, { ...position, mayHaveHead: undefined });
    } catch {
      // On a full disk the flag stays set, which errs on the safe side.
    }
  }
}
