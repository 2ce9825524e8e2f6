import { DatabaseSync } from "node:sqlite";
import { OperatorError } from "../../base/errors.ts";
import { Statements } from "../../base/statements.ts";
import type { FileHash } from "./file-hash.ts";

const FORMAT = 1;
/** `file` and `stamp` are digests, so that a row's size is fixed. Times are Unix ms. */
const SCHEMA = `CREATE TABLE IF NOT EXISTS hashes (
    id INTEGER PRIMARY KEY, file TEXT NOT NULL, stamp TEXT, sha256 TEXT NOT NULL, size INTEGER NOT NULL,
    modified_at INTEGER NOT NULL, read_at INTEGER NOT NULL, replaced_at INTEGER
  );
  CREATE INDEX IF NOT EXISTS hashes_by_file ON hashes (file);
  PRAGMA user_version = ${FORMAT}`;
const COLUMNS = "sha256, size, modified_at AS modifiedAt";
const MOST_ROWS = 100_000;
const MOST_VERSIONS = 32;
/** Calls block, and only another process on the same folder can hold the lock. */
const LOCK_WAIT_MS = 200;

export interface StoredHash extends FileHash {
  /** Stands for the version that was read; null if nothing could tell that version from the next. */
  stamp: string | null;
}

/** hashes.db: the last hash of each file, and those before it. */
export class HashDatabase {
  private readonly sql: Statements;

  /** Throws an OperatorError for a newer format, which it leaves untouched. */
  constructor(path: string) {
    const database = new DatabaseSync(path);
    this.sql = new Statements(database);
    try {
      database.exec(`PRAGMA busy_timeout = ${LOCK_WAIT_MS}`);
      const format = this.sql.get<{ user_version: number }>("PRAGMA user_version")?.user_version ?? 0;
      if (format > FORMAT)
        throw new OperatorError(`${path} was written by a newer Waypost; upgrade, or move the file away`);
      database.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL");
      if (format < FORMAT) database.exec(SCHEMA);
    } catch (error) {
      database.close();
      throw error;
    }
  }

  latest(file: string): StoredHash | undefined {
    return this.sql.get(`SELECT ${COLUMNS}, stamp FROM hashes WHERE file = ? AND replaced_at IS NULL`, file);
  }

  /** The versions that were replaced after `since`, newest first. */
  earlier(file: string, since: number): FileHash[] {
    return this.sql.all(
      `SELECT ${COLUMNS} FROM hashes WHERE file = ? AND replaced_at > ? ORDER BY id DESC`,
      file,
      since,
    );
  }

  add(file: string, { stamp, sha256, size, modifiedAt }: StoredHash, now: number): void {
    const { sql } = this;
    sql.transaction(() => {
      const isSame = sql.run(
        "UPDATE hashes SET stamp = ?, modified_at = ?, read_at = ? WHERE file = ? AND sha256 = ? AND replaced_at IS NULL",
        ...[stamp, modifiedAt, now, file, sha256],
      );
      if (isSame) return;
      sql.run("DELETE FROM hashes WHERE file = ? AND sha256 = ?", file, sha256);
      // Nobody may have asked for weeks, so the old version's end is dated by the new one's Last-Modified.
      sql.run(
        "UPDATE hashes SET replaced_at = max(read_at, ?) WHERE file = ? AND replaced_at IS NULL",
        ...[Math.min(modifiedAt, now), file],
      );
      sql.run(
        "INSERT INTO hashes (file, stamp, sha256, size, modified_at, read_at) VALUES (?, ?, ?, ?, ?, ?)",
        ...[file, stamp, sha256, size, modifiedAt, now],
      );
      sql.run(
        "DELETE FROM hashes WHERE id IN (SELECT id FROM hashes WHERE file = ? ORDER BY id DESC LIMIT -1 OFFSET ?)",
        ...[file, MOST_VERSIONS],
      );
      sql.run("DELETE FROM hashes WHERE id <= (SELECT max(id) FROM hashes) - ?", MOST_ROWS);
    });
  }

  close(): void {
    this.sql.database.close();
  }
}
