import { OperatorError } from "../../base/errors.ts";
import type { Statements } from "../../base/statements.ts";

/** The step to each format from the one before. A new file takes them all. Days are counted from 1970, in UTC. */
const MIGRATIONS = [
  `CREATE TABLE counts (
    dimension TEXT, day INTEGER, service TEXT, key TEXT, requests INTEGER NOT NULL, downloads INTEGER NOT NULL,
    PRIMARY KEY (dimension, day, service, key)
  ) WITHOUT ROWID;
  CREATE TABLE days (
    day INTEGER PRIMARY KEY, salt TEXT NOT NULL, files INTEGER NOT NULL DEFAULT 0, seen INTEGER NOT NULL DEFAULT 0
  );
  CREATE TABLE seen (day INTEGER, hash INTEGER, PRIMARY KEY (day, hash)) WITHOUT ROWID;`,

  // `seen` stays, and is read until its day ends: there may be millions of rows to copy, and during an upgrade with
  // --reuse-port the older process is still adding to it. `since` is when a service's counts begin, in ms.
  `CREATE TABLE seen_buckets (id INTEGER PRIMARY KEY, hashes BLOB NOT NULL);
  CREATE TABLE services (service TEXT PRIMARY KEY, since INTEGER NOT NULL) WITHOUT ROWID;
  INSERT INTO services SELECT service, min(day) * 86400000 FROM counts WHERE dimension = 'node' GROUP BY service;`,
];

/** Brings counts.db to the current format. One of a newer format is refused, untouched. */
export function prepareDatabase(sql: Statements, path: string): void {
  const format = (): number => {
    const found = sql.get<{ user_version: number }>("PRAGMA user_version")?.user_version ?? 0;
    if (found <= MIGRATIONS.length) return found;
    throw new OperatorError(`${path} was written by a newer Waypost; upgrade, or move the file away`);
  };
  sql.database.exec("PRAGMA busy_timeout = 10000");
  const isCurrent = format() === MIGRATIONS.length;
  // secure_delete overwrites a day's salt and hashes, which would otherwise linger in free pages.
  sql.database.exec(`PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA secure_delete = ON;
    PRAGMA journal_size_limit = ${64 * 1024 * 1024}`);
  if (isCurrent) return;
  sql.transaction(() => {
    // Read again, since another process may have got here first.
    for (const step of MIGRATIONS.slice(format())) sql.database.exec(step);
    sql.database.exec(`PRAGMA user_version = ${MIGRATIONS.length}`);
  });
}
