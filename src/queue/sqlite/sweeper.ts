import { messageOf } from "../../base/errors.ts";
import { type Log, sparingly } from "../../base/log.ts";
import type { Statements } from "../../base/statements.ts";
import type { BodyReferences } from "./body-references.ts";
import type { DeadLetters } from "./dead-letters.ts";
import type { Disk } from "./disk.ts";
import { endOfStep, type Sized } from "./rows.ts";

const INTERVAL_MS = 250;
const STEP_ROWS = 2000;

export interface SweeperDeps {
  sql: Statements;
  disk: Disk;
  bodies: BodyReferences;
  letters: DeadLetters;
  slowest(): number;
  log: Log;
}

/** Deletes the entries that every consumer is done with and gives their space back, in steps that stall no request. */
export class Sweeper {
  private readonly mayWarn = sparingly();
  private timer: ReturnType<typeof setTimeout> | undefined;
  private stopped = false;

  constructor(private readonly deps: SweeperDeps) {}

  schedule(delay = INTERVAL_MS): void {
    if (!this.stopped) this.timer ??= setTimeout(() => this.sweep(), delay);
  }

  /** Takes a last step, so that what was just delivered does not stay readable in a file that nothing has open. */
  stop(): void {
    this.stopped = true;
    clearTimeout(this.timer);
    this.sweep();
  }

  private sweep(): void {
    this.timer = undefined;
    try {
      const delay = this.step();
      if (delay !== undefined) this.schedule(delay);
    } catch (error) {
      if (this.mayWarn()) this.deps.log.error("cannot trim the queue", { reason: messageOf(error) });
      this.schedule(4 * INTERVAL_MS);
    }
  }

  /** Gives the time until the next step; undefined when there is nothing left to do. */
  private step(): number | undefined {
    const { disk, letters, bodies } = this.deps;
    const trimmed = this.trim();
    const isQuiet = trimmed === "nothing";
    if (trimmed === "some" || disk.shrink(!isQuiet)) return 1;
    // Emptying the journal syncs on the serving thread, which is slow while a large file is sent or removed.
    if (isQuiet && bodies.isReleasing) return INTERVAL_MS;
    if (isQuiet && (disk.holdsErasedRows || disk.shortfall.ample > 0)) disk.emptyJournal();
    const { shortfall } = disk;
    const isFreeing = shortfall.ample > 0 && (bodies.isReleasing || letters.free(shortfall));
    return isQuiet && !isFreeing ? undefined : INTERVAL_MS;
  }

  private trim(): "nothing" | "some" | "all" {
    const { sql, disk, bodies } = this.deps;
    const slowest = this.deps.slowest();
    const through = endOfStep(
      sql.all<Sized>("SELECT seq, bytes FROM entries WHERE seq <= ? ORDER BY seq LIMIT ?", slowest, STEP_ROWS),
      disk.deletionStepBytes,
    );
    if (through === 0) return "nothing";
    const files = sql.all<{ body_file: string }>(
      "SELECT body_file FROM entries WHERE seq <= ? AND body_file IS NOT NULL",
      through,
    );
    disk.erase(() =>
      sql.transaction(() => {
        for (const table of ["entries", "answers", "removed"]) sql.run(`DELETE FROM ${table} WHERE seq <= ?`, through);
      }),
    );
    bodies.release(files.map(({ body_file }) => body_file));
    return through < slowest ? "some" : "all";
  }
}
