import { randomBytes } from "node:crypto";
import { appendFileSync, mkdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { Statements } from "../../base/statements.ts";
import { type Batch, type DayState, OTHER_FILES, storable } from "./batch.ts";
import { groupingOf, STORED_DIMENSIONS } from "./dimensions.ts";
import { type EpisodeFigures, episodeFigures } from "./episode-figures.ts";
import {
  COUNTS_FILE,
  type CountsLimits,
  type CountsQuery,
  type CountsRow,
  DAY_MS,
  dayOf,
  type EpisodeQuery,
} from "./messages.ts";
import { prepareDatabase } from "./schema.ts";
import { BUCKETS, SeenDownloads } from "./seen.ts";

/** Other processes may still be storing the last seconds of a day. */
const GRACE_AFTER_MIDNIGHT_MS = 5 * 60_000;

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
      prepareDatabase(this.sql, path);
    } catch (error) {
      this.db.close();
      throw error;
    }
  }

  /** SQLite goes on writing to a file that was deleted or replaced, where nobody can read it. */
  get isGone(): boolean {
    return identityOf(this.path) !== this.identity;
  }

  /** Starts the day if nobody has. `earlier` saves reading the named files again for each batch. */
  stateOf(day: number, earlier?: DayState): DayState {
    const { sql } = this;
    const read = (): { salt: string; files: number } | undefined =>
      sql.get("SELECT salt, files FROM days WHERE day = ?", day);
    if (!read()) sql.run(START_DAY, day, randomBytes(16).toString("base64url"));
    const { salt = "", files = 0 } = read() ?? {};
    // The salt is new on a new day, and in a new file.
    const known = salt === earlier?.salt ? earlier.namedFiles : undefined;
    const namedFiles = known ?? (files >= this.limits.files ? this.namedFiles(day) : undefined);
    return { day, salt, namedFiles, hasFormat1: sql.get("SELECT 1 FROM seen WHERE day = ?", day) !== undefined };
  }

  /** Notes that these services are counted from `since` on, unless they already are. */
  noteServices(services: Iterable<string>, since: number): void {
    for (const service of services) this.sql.run("INSERT OR IGNORE INTO services VALUES (?, ?)", service, since);
  }

  /** Stores all of a batch or none. False when the day has no room to remember more downloads. */
  write(batch: Batch): boolean {
    const { sql, limits } = this;
    const { day, salt, hasFormat1 } = batch.state;
    return sql.transaction(() => {
      // The row is missing if the file was replaced while the batch waited.
      sql.run(START_DAY, day, salt);
      this.noteServices(new Set(batch.tallies.map(({ service }) => service)), Date.now());
      let { files = 0, seen = 0 } =
        sql.get<{ files: number; seen: number }>("SELECT files, seen FROM days WHERE day = ?", day) ?? {};

      const remembered = new SeenDownloads(sql, day);
      const downloads = batch.downloads((hash, format1Hash) => {
        if (seen >= limits.downloads || !remembered.add(hash)) return false;
        if (hasFormat1 && sql.get("SELECT 1 FROM seen WHERE day = ? AND hash = ?", day, format1Hash)) return false;
        seen++;
        return true;
      });
      remembered.save();

      const isNamed = sql.prepare(
        "SELECT 1 FROM counts WHERE dimension = 'file' AND day = ? AND service = ? AND key = ?",
      );
      const add = sql.prepare(`INSERT INTO counts VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE
        SET requests = requests + excluded.requests, downloads = downloads + excluded.downloads`);
      for (const [index, tally] of batch.tallies.entries()) {
        const { dimension, service, requests } = tally;
        const downloaded = downloads[index] as number;
        let { key } = tally;
        if (dimension === "file" && !isNamed.get(day, service, key)) {
          // Half the room is kept for files that somebody downloads, so that crawlers cannot use it up.
          if (files < limits.files / (downloaded > 0 ? 1 : 2)) files++;
          else key = OTHER_FILES;
        }
        add.run(dimension, day, service, key, requests, downloaded);
      }
      sql.run("UPDATE days SET files = ?, seen = ? WHERE day = ?", files, seen, day);
      return seen < limits.downloads;
    });
  }

  query({ by, from = 0, to = Number.MAX_SAFE_INTEGER, service, file, limit, offset }: CountsQuery): CountsRow[] {
    const { rowsOf, groupBy } = groupingOf(by);
    const [dimension, key] = file === undefined ? [rowsOf, null] : ["file", storable(file)];
    const text = `SELECT ${groupBy} AS key, sum(requests) AS requests, sum(downloads) AS downloads FROM counts
      WHERE dimension = ? AND day BETWEEN ? AND ? AND service = coalesce(?, service) AND counts.key = coalesce(?, counts.key)
      GROUP BY 1 ORDER BY ${by === "day" ? "1" : "3 DESC, 2 DESC, 1"} LIMIT ? OFFSET ?`;
    return this.sql.all<CountsRow>(text, dimension, from, to, service ?? null, key, limit, offset);
  }

  figuresOf(episodes: EpisodeQuery[], now: number): EpisodeFigures[] {
    return episodeFigures(this.sql, episodes, now);
  }

  /** Drops the salts and hashes of past days, and the counts that are past their time. */
  expire(now: number): void {
    const { sql } = this;
    const today = dayOf(now - GRACE_AFTER_MIDNIGHT_MS);
    const firstKept = today - this.limits.days + 1;
    const hasForgotten = sql.transaction(() => {
      for (const { name } of STORED_DIMENSIONS)
        sql.run("DELETE FROM counts WHERE dimension = ? AND day < ?", name, firstKept);
      sql.run("UPDATE services SET since = ? WHERE since < ?", firstKept * DAY_MS, firstKept * DAY_MS);
      sql.run("DELETE FROM seen WHERE day < ?", today);
      sql.run("DELETE FROM seen_buckets WHERE id < ?", today * BUCKETS);
      return sql.run("DELETE FROM days WHERE day < ?", today) > 0;
    });
    // The write-ahead log holds older copies of the same pages.
    if (hasForgotten) this.db.exec("PRAGMA wal_checkpoint(TRUNCATE)");
  }

  close(): void {
    this.db.close();
  }

  private namedFiles(day: number): Map<string, Set<string>> {
    const text = "SELECT service, key FROM counts WHERE dimension = 'file' AND day = ?";
    const byService = Map.groupBy(this.sql.all<{ service: string; key: string }>(text, day), ({ service }) => service);
    return new Map([...byService].map(([service, files]) => [service, new Set(files.map(({ key }) => key))]));
  }
}
