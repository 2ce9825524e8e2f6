import { randomBytes } from "node:crypto";
import { appendFileSync, mkdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { OperatorError } from "../../base/errors.ts";
import { Statements } from "../../base/statements.ts";
import { type Batch, OTHER_FILES } from "./batch.ts";
import { groupingOf, STORED_DIMENSIONS } from "./dimensions.ts";
import { COUNTS_FILE, type CountsLimits, type CountsQuery, type CountsRow, dayOf } from "./messages.ts";

const FORMAT = 1;
/** Other processes may still be storing the last seconds of a day. */
const GRACE_AFTER_MIDNIGHT_MS = 5 * 60_000;

// Days are counted from 1970, in UTC. `days` and `seen` hold the current day only.
const SCHEMA = `
  CREATE TABLE counts (
    dimension TEXT, day INTEGER, service TEXT, key TEXT, requests INTEGER NOT NULL, downloads INTEGER NOT NULL,
    PRIMARY KEY (dimension, day, service, key)
  ) WITHOUT ROWID;
  CREATE TABLE days (
    day INTEGER PRIMARY KEY, salt TEXT NOT NULL, files INTEGER NOT NULL DEFAULT 0, seen INTEGER NOT NULL DEFAULT 0
  );
  CREATE TABLE seen (day INTEGER, hash INTEGER, PRIMARY KEY (day, hash)) WITHOUT ROWID;
  PRAGMA user_version = ${FORMAT};`;

const START_DAY = "INSERT OR IGNORE INTO days (day, salt) VALUES (?, ?)";

/** The device and inode, which change when a file is replaced by another of the same name. */
function identityOf(path: string): string | undefined {
  const stats = statSync(path, { bigint: true, throwIfNoEntry: false });
  return stats && `${stats.dev} ${stats.ino}`;
}

/** counts.db. Every change is one transaction, so several processes can share it. Its calls block. */
export class CountsStore {
  private readonly db: DatabaseSync;
  private readonly path: string;
  private readonly identity: string | undefined;
  private readonly sql: Statements;

  constructor(
    folder: string,
    private readonly limits: CountsLimits,
  ) {
    const path = join(folder, COUNTS_FILE);
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    appendFileSync(path, "", { mode: 0o600 });
    this.path = path;
    this.identity = identityOf(path);
    this.db = new DatabaseSync(path);
    this.sql = new Statements(this.db);
    try {
      this.db.exec("PRAGMA busy_timeout = 10000");
      if (this.format() > FORMAT) {
        throw new OperatorError(`${path} was written by a newer Waypost; upgrade, or move the file away`);
      }
      // secure_delete overwrites a day's salt and hashes, which would otherwise linger in free pages.
      this.db.exec(`PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA secure_delete = ON;
        PRAGMA journal_size_limit = ${64 * 1024 * 1024}`);
      if (this.format() === 0) this.sql.transaction(() => this.format() === 0 && this.db.exec(SCHEMA));
    } catch (error) {
      this.db.close();
      throw error;
    }
  }

  /** SQLite goes on writing to a file that was deleted or replaced, where nobody can read it. */
  get isGone(): boolean {
    return identityOf(this.path) !== this.identity;
  }

  saltFor(day: number): string {
    const read = (): unknown => this.sql.prepare("SELECT salt FROM days WHERE day = ?").get(day)?.salt;
    if (read() === undefined) this.sql.prepare(START_DAY).run(day, randomBytes(16).toString("base64url"));
    return String(read());
  }

  /** Each service's named files, once the day is at its bound on names; undefined until then. */
  namedFilesIfFull(day: number): Map<string, Set<string>> | undefined {
    if (!this.sql.prepare("SELECT 1 FROM days WHERE day = ? AND files >= ?").get(day, this.limits.files))
      return undefined;
    const rows = this.sql.prepare("SELECT service, key FROM counts WHERE dimension = 'file' AND day = ?").all(day);
    const byService = Map.groupBy(rows, ({ service }) => String(service));
    return new Map([...byService].map(([service, files]) => [service, new Set(files.map(({ key }) => String(key)))]));
  }

  /** Stores all of a batch or none. False when the day has no room to remember more downloads. */
  write(batch: Batch): boolean {
    const { day } = batch;
    return this.sql.transaction(() => {
      // The row is missing if the file was replaced while the batch waited.
      this.sql.prepare(START_DAY).run(day, batch.salt);
      const used = this.sql.prepare("SELECT files, seen FROM days WHERE day = ?").get(day);
      let [files, seen] = [Number(used?.files ?? 0), Number(used?.seen ?? 0)];
      const remember = this.sql.prepare("INSERT OR IGNORE INTO seen VALUES (?, ?)");
      const downloads = batch.downloads((hash) => {
        const isNew = seen < this.limits.downloads && remember.run(day, hash).changes > 0;
        if (isNew) seen++;
        return isNew;
      });
      const isNamed = this.sql.prepare(
        "SELECT 1 FROM counts WHERE dimension = 'file' AND day = ? AND service = ? AND key = ?",
      );
      const add = this.sql.prepare(`INSERT INTO counts VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE
        SET requests = requests + excluded.requests, downloads = downloads + excluded.downloads`);
      for (const [index, tally] of batch.tallies.entries()) {
        const { dimension, service, requests } = tally;
        const downloaded = downloads[index] as number;
        let { key } = tally;
        if (dimension === "file" && !isNamed.get(day, service, key)) {
          // Half the room is kept for files that somebody downloads, so that crawlers cannot use it up.
          if (files < this.limits.files / (downloaded > 0 ? 1 : 2)) files++;
          else key = OTHER_FILES;
        }
        add.run(dimension, day, service, key, requests, downloaded);
      }
      this.sql.prepare("UPDATE days SET files = ?, seen = ? WHERE day = ?").run(files, seen, day);
      return seen < this.limits.downloads;
    });
  }

  query({ by, from, to, service, limit, offset }: CountsQuery): CountsRow[] {
    const { rowsOf, groupBy } = groupingOf(by);
    const statement =
      this.sql.prepare(`SELECT ${groupBy} AS key, sum(requests) AS requests, sum(downloads) AS downloads FROM counts
      WHERE dimension = ? AND day BETWEEN ? AND ? AND service = coalesce(?, service)
      GROUP BY 1 ORDER BY ${by === "day" ? "1" : "3 DESC, 2 DESC, 1"} LIMIT ? OFFSET ?`);
    const found = statement.all(rowsOf, from ?? 0, to ?? Number.MAX_SAFE_INTEGER, service ?? null, limit, offset);
    return found.map((row) => ({
      key: String(row.key),
      requests: Number(row.requests),
      downloads: Number(row.downloads),
    }));
  }

  /** Drops the salts and hashes of past days, and the counts that are past their time. */
  expire(now: number): void {
    const day = dayOf(now - GRACE_AFTER_MIDNIGHT_MS);
    const forgotten = this.sql.transaction(() => {
      const deleteOld = this.sql.prepare("DELETE FROM counts WHERE dimension = ? AND day <= ?");
      for (const { name } of STORED_DIMENSIONS) deleteOld.run(name, day - this.limits.days);
      this.sql.prepare("DELETE FROM seen WHERE day < ?").run(day);
      return this.sql.prepare("DELETE FROM days WHERE day < ?").run(day).changes > 0;
    });
    // The write-ahead log holds older copies of the same pages.
    if (forgotten) this.db.exec("PRAGMA wal_checkpoint(TRUNCATE)");
  }

  close(): void {
    this.db.close();
  }

  private format(): number {
    return Number(this.sql.prepare("PRAGMA user_version").get()?.user_version);
  }
}
