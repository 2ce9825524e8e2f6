import { closeSync, fdatasync, fdatasyncSync, openSync, statfsSync } from "node:fs";
import { dirname } from "node:path";
import type { DatabaseSync } from "node:sqlite";
import { messageOf } from "../../base/errors.ts";
import { syncFolder } from "../../base/files.ts";
import { pragma } from "./database.ts";

const PAGE_BYTES = 4096;
const MOST_HEADROOM_BYTES = 32 * 1024 * 1024;
const USUAL_CHECKPOINT_PAGES = 1000;
const SPARE_PAGES = 256;
const DELETION_STEP_BYTES = 4 * 1024 * 1024;
const VACUUM_STEP_PAGES = 1024;

/** The queue's dealings with the disk under the database: syncing, keeping room, and giving room back. */
export class Disk {
  /** Whether the journal may hold copies of deleted rows. A killed process may have left some. */
  holdsErasedRows = true;
  private readonly journal: number;
  private readonly headroom: number;

  constructor(
    private readonly database: DatabaseSync,
    private readonly path: string,
  ) {
    const { blocks, bsize } = statfsSync(path);
    this.headroom = Math.min(MOST_HEADROOM_BYTES, (blocks * bsize) / 4);
    // The journal must fit in the headroom, with room to copy it into the database.
    const pages = Math.min(USUAL_CHECKPOINT_PAGES, Math.ceil(this.headroom / 4 / PAGE_BYTES)) || USUAL_CHECKPOINT_PAGES;
    database.exec(`PRAGMA wal_autocheckpoint = ${pages}`);
    this.journal = openSync(`${path}-wal`, "r+");
    // A killed process may have committed entries that it never synced.
    fdatasyncSync(this.journal);
    syncFolder(dirname(path));
  }

  /** How many bytes may still be queued. Some room stays free, since delivering an entry also takes a write. */
  get availableBytes(): number {
    // An entry is in the journal and in the database for a while.
    return (this.free - this.headroom) / 2;
  }

  /** How many bytes would have to be freed for the queue to take requests at all, and with room to spare. */
  get shortfall(): { least: number; ample: number } {
    const { free, headroom } = this;
    return { least: headroom - free, ample: 2 * headroom - free };
  }

  private get free(): number {
    const { blocks, bavail, bsize } = statfsSync(this.path);
    // Some file systems report no size at all.
    return blocks === 0 ? Number.POSITIVE_INFINITY : bavail * bsize;
  }

  /** Makes every commit so far survive a power cut. */
  sync(): Promise<void> {
    return new Promise((resolve, reject) => fdatasync(this.journal, (error) => (error ? reject(error) : resolve())));
  }

  /** How many bytes of rows to delete at once: few enough to stall no request, and to fit in the journal as zeros. */
  get deletionStepBytes(): number {
    return Math.min(DELETION_STEP_BYTES, this.free / 8);
  }

  /** Runs a deletion. If the disk is too full to overwrite the rows, giving their space back matters more. */
  erase<Result>(deletion: () => Result): Result {
    this.holdsErasedRows = true;
    try {
      return deletion();
    } catch (error) {
      if (!/full/i.test(messageOf(error))) throw error;
      this.emptyJournal();
      this.holdsErasedRows = true;
      this.database.prepare("PRAGMA secure_delete = FAST").all();
      try {
        return deletion();
      } finally {
        this.database.prepare("PRAGMA secure_delete = ON").all();
      }
    }
  }

  /** Returns some free pages to the file system; true when there are more to return. */
  shrink(keepSpare: boolean): boolean {
    const surplus = Number(pragma(this.database, "freelist_count")) - (keepSpare ? SPARE_PAGES : 0);
    if (surplus <= 0) return false;
    // Pages move through the journal. A step that does not fit would fill the disk, and fail in the same way for ever.
    const pagesThatFit = (): number => Math.max(1, Math.floor(this.free / 4 / PAGE_BYTES));
    if (pagesThatFit() < VACUUM_STEP_PAGES) this.emptyJournal();
    const step = Math.min(surplus, VACUUM_STEP_PAGES, pagesThatFit());
    this.holdsErasedRows = true;
    // It frees a page per row, and Deno's `exec` stops after the first.
    this.database.prepare(`PRAGMA incremental_vacuum(${step})`).all();
    return surplus > step;
  }

  emptyJournal(): void {
    this.database.exec("PRAGMA wal_checkpoint(TRUNCATE)");
    this.holdsErasedRows = false;
  }

  close(): void {
    closeSync(this.journal);
  }
}
