import { appendFileSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { describeFileError, OperatorError } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { HashDatabase } from "./database.ts";
import { HASHES_FILE } from "./file-hash.ts";

/** Where hashes are kept: in `--data`, or in memory without it. They can be read again, so a bad disk only costs time. */
export class HashStore {
  private database: HashDatabase | undefined;

  constructor(
    private folder: string | undefined,
    private readonly log: Log,
  ) {}

  /** Throws an OperatorError for a newer format. */
  open(): void {
    try {
      this.database = this.connect();
    } catch (error) {
      if (error instanceof OperatorError) throw error;
      this.leaveDisk(error);
    }
  }

  use<Result>(work: (database: HashDatabase) => Result): Result {
    try {
      this.database ??= this.connect();
      return work(this.database);
    } catch (error) {
      if (this.folder === undefined) throw error;
      this.leaveDisk(error);
      return this.use(work);
    }
  }

  close(): void {
    this.database?.close();
    this.database = undefined;
    this.folder = undefined;
  }

  private connect(): HashDatabase {
    if (this.folder === undefined) return new HashDatabase(":memory:");
    const path = join(this.folder, HASHES_FILE);
    mkdirSync(this.folder, { recursive: true, mode: 0o700 });
    appendFileSync(path, "", { mode: 0o600 });
    return new HashDatabase(path);
  }

  private leaveDisk(error: unknown): void {
    this.log.warn("hashes are kept in memory until the next start", {
      file: join(this.folder ?? "", HASHES_FILE),
      reason: describeFileError(error),
      fix: "make room, or delete the file if it is damaged",
    });
    this.close();
  }
}
