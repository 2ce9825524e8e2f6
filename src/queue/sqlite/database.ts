import { closeSync, existsSync, openSync, statSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";
import { describeFileError, messageOf, OperatorError } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { APPLICATION_ID, FORMAT_VERSION, MIGRATIONS } from "./schema.ts";

const LOCK_WAIT_MS = 500;
const LARGEST_REWRITTEN_BYTES = 64 * 1024 * 1024;

export function pragma(database: DatabaseSync, name: string): unknown {
  return Object.values(database.prepare(`PRAGMA ${name}`).get() ?? {})[0];
}

function sizeOf(path: string): number {
  return statSync(path, { throwIfNoEntry: false })?.size ?? 0;
}

function damaged(path: string, detail: string): OperatorError {
  return new OperatorError(
    `the queue ${path} is damaged (${detail}), and was left untouched; restore it from a backup, rescue it with ` +
      "sqlite3's .recover, or move it, its -wal file and bodies/ away to start with an empty queue",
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

/** Format 1 left delivered requests in the file's free space. Rewriting a large file would hold up the start. */
function eraseFreeSpace(database: DatabaseSync, path: string, log: Log): void {
  try {
    if (sizeOf(path) <= LARGEST_REWRITTEN_BYTES) database.exec("VACUUM");
  } catch (error) {
    log.warn("requests that were delivered before the upgrade may stay readable", { path, reason: messageOf(error) });
  }
}

function connect(path: string, log: Log): DatabaseSync {
  // SQLite would create it readable by all, and requests hold credentials.
  if (!existsSync(path)) closeSync(openSync(path, "a", 0o600));
  const database = new DatabaseSync(path);
  try {
    // The exclusive lock keeps a second process out. Commits do not sync: the journal is synced off the event loop.
    // Requests hold credentials, so what is deleted is overwritten.
    database.exec(`
      PRAGMA busy_timeout = ${LOCK_WAIT_MS};
      PRAGMA locking_mode = EXCLUSIVE;
      PRAGMA auto_vacuum = INCREMENTAL;
      PRAGMA journal_mode = WAL;
      PRAGMA synchronous = NORMAL;
      PRAGMA secure_delete = ON;
      PRAGMA journal_size_limit = ${8 * 1024 * 1024};
      BEGIN IMMEDIATE;
    `);
    const version = Number(pragma(database, "user_version"));
    for (const migration of MIGRATIONS.slice(version)) database.exec(migration);
    if (version < FORMAT_VERSION) database.exec(`PRAGMA user_version = ${FORMAT_VERSION}`);
    database.exec("COMMIT");
    if (version === 1) eraseFreeSpace(database, path, log);
    if (version > 0 && version < FORMAT_VERSION) log.info("the queue was upgraded", { path, format: FORMAT_VERSION });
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
    return connect(path, log);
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
