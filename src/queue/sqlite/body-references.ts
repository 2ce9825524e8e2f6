import type { Statements } from "../../base/statements.ts";
import type { BodyFiles } from "../bodies/body-files.ts";
import type { Disk } from "./disk.ts";

const NAMES = `SELECT body_file FROM entries WHERE body_file IS NOT NULL
  UNION SELECT body_file FROM dead_letters WHERE body_file IS NOT NULL`;
const IS_NAMED = "SELECT 1 FROM entries WHERE body_file = ? UNION ALL SELECT 1 FROM dead_letters WHERE body_file = ?";

/** Removes a body file once no row names it. An entry and its dead letter share one. */
export class BodyReferences {
  private readonly pinned = new Set<string>();
  private releasing: Promise<unknown> = Promise.resolve();
  private releases = 0;

  constructor(
    private readonly sql: Statements,
    private readonly disk: Disk,
    private readonly files: BodyFiles,
  ) {}

  /** Whether disk space is about to come back. */
  get isReleasing(): boolean {
    return this.releases > 0;
  }

  /** Removes what a killed process left behind. */
  sweep(): void {
    const names = this.sql.all<{ body_file: string }>(NAMES).map(({ body_file }) => body_file);
    this.releasing = this.files.sweep(new Set(names));
  }

  /** For the `body_file` of rows whose deletion has been committed. */
  release(columns: readonly (string | null)[]): void {
    const names = columns.filter((name) => name !== null);
    if (names.length === 0) return;
    this.releases++;
    // If the sync fails, the files stay until the sweep at the next start.
    this.releasing = this.releasing
      .then(() => this.removeUnnamed(names))
      .catch(() => {})
      .then(() => this.releases--);
  }

  /** Keeps a file while `work` makes a new row for it, even if its old row goes meanwhile. */
  async pin(name: string | null, work: () => Promise<unknown>): Promise<void> {
    if (name !== null) this.pinned.add(name);
    try {
      await work();
    } finally {
      if (name !== null) this.pinned.delete(name);
      this.release([name]);
    }
  }

  async settled(): Promise<void> {
    await this.releasing;
  }

  private async removeUnnamed(names: string[]): Promise<void> {
    const unnamed = names.filter((name) => !this.pinned.has(name) && !this.sql.get(IS_NAMED, name, name));
    if (unnamed.length === 0) return;
    // Otherwise a power cut could bring back a row without its file.
    await this.disk.sync();
    for (const name of unnamed) await this.files.remove(name);
  }
}
