import { closeSync, existsSync, openSync, statSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";
import { describeFileError, messageOf, OperatorError } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";

const APPLICATION_ID = 0x57505131;
const FORMAT_VERSION = 1;
const LOCK_WAIT_MS = 500;

// An entry's `bytes_before`, `gets_before` and `deletes_before` are running totals, so that the size of any backlog
// is one subtraction. A note is kept only for the rare entry whose first answer was not a 2xx; for the rest, a
// cursor that has passed it is the evidence, which is why one that is dropped stays in `past_cursors` for a while.
const SCHEMA = `
  CREATE TABLE entries (
    seq INTEGER PRIMARY KEY, id TEXT NOT NULL, at INTEGER NOT NULL, path_hash INTEGER NOT NULL, bytes INTEGER NOT NULL,
    bytes_before INTEGER NOT NULL, gets_before INTEGER NOT NULL, deletes_before INTEGER NOT NULL,
    head TEXT NOT NULL, body BLOB
  );
  CREATE INDEX entries_by_id ON entries (id);
  CREATE INDEX entries_by_path ON entries (path_hash);
  CREATE TABLE cursors (consumer TEXT PRIMARY KEY, start INTEGER NOT NULL, seq INTEGER NOT NULL) WITHOUT ROWID;
  CREATE TABLE past_cursors (start INTEGER NOT NULL, seq INTEGER NOT NULL);
  CREATE TABLE notes (seq INTEGER PRIMARY KEY, status INTEGER NOT NULL);
  CREATE TABLE dead_letters (
    seq INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, at INTEGER NOT NULL, bytes INTEGER NOT NULL,
    died_at INTEGER NOT NULL, reason TEXT NOT NULL, consumer TEXT, head TEXT NOT NULL, body BLOB
  );
  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = ${FORMAT_VERSION};
`;

export function pragma(database: DatabaseSync, name: string): unknown {
  return Object.values(database.prepare(`PRAGMA ${name}`).get() ?? {})[0];
}

function sizeOf(path: string): number {
  return statSync(path, { throwIfNoEntry: false })?.size ?? 0;
}

function damaged(path: string, detail: string): OperatorError {
  return new OperatorError(
    `the queue ${path} is damaged (${detail}), and was left untouched; restore it from a backup, rescue it with ` +
      "sqlite3's .recover, or move it and its -wal file away to start with an empty queue",
  );
}

/** Read-only, because closing a writable connection would write the journal into a file that may be damaged. */
function inspect(path: string): void {
  if (sizeOf(path) === 0 && sizeOf(`${path}-wal`) > 0) throw damaged(path, "it is empty, but its journal is not");
  // A rollback journal is left only by a crash while the file was being created.
  if (sizeOf(path) === 0 || existsSync(`${path}-journal`)) return;
  const database = new DatabaseSync(path, { readOnly: true });
  try {
    database.exec(`PRAGMA busy_timeout = ${LOCK_WAIT_MS}`);
    const version = Number(pragma(database, "user_version"));
    const isBlank = version === 0 && database.prepare("SELECT 1 FROM sqlite_schema").get() === undefined;
    if (version > FORMAT_VERSION) {
      throw new OperatorError(
        `the queue ${path} has format ${version}, from a newer Waypost; this one reads up to ${FORMAT_VERSION}, so upgrade it`,
      );
    }
    if (!isBlank && pragma(database, "application_id") !== APPLICATION_ID)
      throw damaged(path, "it is not a Waypost queue");
    const finding = String(pragma(database, "quick_check(1)"));
    if (finding !== "ok") throw damaged(path, finding.replace(/\s+/g, " "));
  } finally {
    database.close();
  }
}

function connect(path: string): DatabaseSync {
  // SQLite would create it readable by all, and requests hold credentials.
  if (!existsSync(path)) closeSync(openSync(path, "a", 0o600));
  const database = new DatabaseSync(path);
  try {
    // The exclusive lock keeps a second process out. Commits do not sync: the journal is synced off the event loop.
    database.exec(`
      PRAGMA busy_timeout = ${LOCK_WAIT_MS};
      PRAGMA locking_mode = EXCLUSIVE;
      PRAGMA auto_vacuum = INCREMENTAL;
      PRAGMA journal_mode = WAL;
      PRAGMA synchronous = NORMAL;
      PRAGMA journal_size_limit = ${8 * 1024 * 1024};
      BEGIN IMMEDIATE;
    `);
    if (pragma(database, "user_version") === 0) database.exec(SCHEMA);
    database.exec("COMMIT");
    return database;
  } catch (error) {
    database.close();
    throw error;
  }
}

export function openDatabase(path: string, log: Log): DatabaseSync {
  try {
    inspect(path);
    if (existsSync(path) && sizeOf(path) === 0) log.warn("the queue file is empty; starting a new queue", { path });
    return connect(path);
  } catch (error) {
    if (error instanceof OperatorError) throw error;
    const message = messageOf(error);
    if (/locked|busy/i.test(message)) {
      throw new OperatorError(
        `the queue ${path} is in use by another Waypost; stop that one, or give this one its own --data`,
      );
    }
    if (/malformed|not a database|corrupt/i.test(message)) throw damaged(path, message);
    throw new OperatorError(
      `cannot open the queue ${path}: ${describeFileError(error)}; --data must be a writable folder`,
    );
  }
}
