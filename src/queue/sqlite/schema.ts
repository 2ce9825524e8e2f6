export const APPLICATION_ID = 0x57505131;

// An entry's `bytes_before`, `gets_before` and `deletes_before` are running totals, so that the size of any backlog
// is one subtraction.
const FORMAT_1 = `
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
`;

// `body_file` names a file in bodies/, in place of `body`. A cursor's `details` are JSON: the rest of its Position,
// and its newest answers.
// `removed` lists the entries that no consumer gets, whose rows stay only for the running totals.
//
// Format 1 knew an entry's first answer alone, and not whose it was: a note with the status, or 0 for "skipped" and -1
// for "dead"; with no note, a 2xx if any cursor, present or past, had gone over the entry.
const FORMAT_2 = `
  ALTER TABLE entries ADD COLUMN body_file TEXT;
  CREATE INDEX entries_by_file ON entries (body_file) WHERE body_file IS NOT NULL;
  ALTER TABLE dead_letters ADD COLUMN body_file TEXT;
  ALTER TABLE dead_letters ADD COLUMN status INTEGER;
  ALTER TABLE dead_letters ADD COLUMN expendable INTEGER NOT NULL DEFAULT 0;
  CREATE INDEX dead_letters_by_file ON dead_letters (body_file) WHERE body_file IS NOT NULL;
  CREATE INDEX dead_letters_by_kind ON dead_letters (expendable, seq, bytes);
  ALTER TABLE cursors ADD COLUMN details TEXT NOT NULL DEFAULT '{}';
  UPDATE cursors SET details = '{"mayHaveHead":true}';

  CREATE TABLE removed (seq INTEGER PRIMARY KEY, bytes INTEGER NOT NULL);
  INSERT INTO removed SELECT seq, bytes FROM notes JOIN entries USING (seq) WHERE status = -1;
  CREATE TABLE answers (
    seq INTEGER NOT NULL, consumer TEXT NOT NULL, status INTEGER NOT NULL,
    accepted INTEGER NOT NULL, repeated INTEGER NOT NULL, heard INTEGER NOT NULL, PRIMARY KEY (seq, consumer)
  ) WITHOUT ROWID;
  INSERT INTO answers
    SELECT seq, '', ifnull(status, 200), ifnull(status, 200) < 400, 0, ifnull(status, 200) >= 400
    FROM entries LEFT JOIN notes USING (seq)
    WHERE status > 0 OR status IS NULL AND EXISTS (
      SELECT 1 FROM (SELECT start, seq FROM cursors UNION ALL SELECT start, seq FROM past_cursors) AS passed
      WHERE passed.start < entries.seq AND entries.seq <= passed.seq
    );
  DROP TABLE notes;
  DROP TABLE past_cursors;
`;

/** Each takes the file from the format of its index to the next. A released one never changes. */
export const MIGRATIONS = [FORMAT_1, FORMAT_2];
export const FORMAT_VERSION = MIGRATIONS.length;
