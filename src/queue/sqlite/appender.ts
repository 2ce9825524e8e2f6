import { endOfTurn } from "../../base/end-of-turn.ts";
import { messageOf, Unavailable } from "../../base/errors.ts";
import type { Statements } from "../../base/statements.ts";
import { pause } from "../../base/time.ts";
import { resourceOf } from "../../http/url.ts";
import { decodeHead, encodeHead, hashPath } from "../codec.ts";
import { bytesInMemory, type Entry, kindOf, type NewEntry } from "../entry.ts";
import { type Limits, queueFull, type Totals } from "../log.ts";
import type { Disk } from "./disk.ts";
import { bodyColumns, type Sums } from "./rows.ts";

const LONGEST_GATHERING_MS = 5;
/** A client that has just been answered needs a few turns of the event loop to be back with its next request. */
const QUIET_TURNS = 4;
const BUSY_BACKLOG = 20;

export interface Replay {
  /** The dead letter already counts against the limits, so the entry needs no room of its own. */
  isCounted: boolean;
  onSynced(): void;
}

interface Append {
  entry: NewEntry;
  pathHash: number;
  replay: Replay | undefined;
  resolve(seq: number): void;
  reject(error: Unavailable): void;
}

/** The end of the log, with the running totals there. */
export interface Tail extends Sums {
  seq: number;
}

export interface AppenderDeps {
  sql: Statements;
  disk: Disk;
  limits(): Limits;
  used(): Totals;
  /** The dead letters among them. */
  dead(): Totals;
  onDiskFull(): void;
  shortestBacklog(): number;
  onSynced(entries: Entry[]): void;
}

function extended(tail: Tail, method: string, bytes: number): Tail {
  const kind = kindOf(method);
  return {
    seq: tail.seq + 1,
    bytes: tail.bytes + bytes,
    gets: tail.gets + Number(kind === "get"),
    deletes: tail.deletes + Number(kind === "delete"),
  };
}

function readTail(sql: Statements): Tail {
  const last = sql.get<Tail & { size: number; head: string }>(
    `SELECT seq - 1 AS seq, bytes_before AS bytes, gets_before AS gets, deletes_before AS deletes, bytes AS size, head
     FROM entries ORDER BY entries.seq DESC LIMIT 1`,
  );
  if (last) return extended(last, decodeHead(last.head).method, last.size);
  const seq = sql.get<{ seq: number | null }>("SELECT max(seq) AS seq FROM cursors")?.seq ?? 0;
  return { seq, bytes: 0, gets: 0, deletes: 0 };
}

/** Group commit: whatever arrives while one batch is being synced forms the next. */
export class Appender {
  /** Only synced entries count; rows past it are invisible. */
  tail: Tail;
  private waiting: Append[] = [];
  private syncing: Append[] = [];
  private running: Promise<void> | undefined;
  private hasUnsyncedRows = false;

  constructor(private readonly deps: AppenderDeps) {
    this.tail = readTail(deps.sql);
  }

  append(entry: NewEntry, replay?: Replay): Promise<number> {
    return new Promise((resolve, reject) => {
      this.waiting.push({ entry, pathHash: hashPath(resourceOf(entry.target)), replay, resolve, reject });
      this.running ??= this.run();
    });
  }

  holdsPath(pathHash: number): boolean {
    const matches = (append: Append): boolean => append.pathHash === pathHash;
    return this.waiting.some(matches) || this.syncing.some(matches);
  }

  async settled(): Promise<void> {
    await this.running;
  }

  private async run(): Promise<void> {
    while (this.waiting.length > 0) {
      await this.gather();
      this.syncing = this.waiting;
      this.waiting = [];
      try {
        await this.commit(this.syncing);
      } catch (error) {
        for (const { reject } of this.syncing)
          reject(new Unavailable(`the queue cannot be written: ${messageOf(error)}`));
      }
      this.syncing = [];
    }
    this.running = undefined;
  }

  /** Fewer, larger syncs cost less, so a batch stays open for as long as requests keep coming in. */
  private async gather(): Promise<void> {
    const until = performance.now() + LONGEST_GATHERING_MS;
    for (let quietTurns = 0; quietTurns < QUIET_TURNS && performance.now() < until; ) {
      const before = this.waiting.length;
      await endOfTurn();
      quietTurns = this.waiting.length > before ? 0 : quietTurns + 1;
    }
    while (performance.now() < until && this.canDelaySync()) await pause(1);
  }

  /**
   * A delay is free when these writes would have to wait behind a backlog at every node anyway, and their clients wait
   * for a node's answer rather than for "queued".
   */
  private canDelaySync(): boolean {
    return this.waiting.every(({ entry }) => entry.replyTo !== undefined) && this.deps.shortestBacklog() > BUSY_BACKLOG;
  }

  private async commit(batch: Append[]): Promise<void> {
    const { sql, disk } = this.deps;
    this.dropUnsyncedRows();
    const limits = this.deps.limits();
    const used = this.deps.used();
    const { availableBytes } = disk;
    const stored: [Append, Entry][] = [];
    let { tail } = this;
    let written = 0;
    sql.transaction(() => {
      for (const append of batch) {
        const { entry } = append;
        const head = encodeHead(entry);
        const bytes = head.length + (entry.body?.length ?? 0);
        const added = tail.bytes - this.tail.bytes;
        const totals = { entries: used.entries + stored.length, bytes: used.bytes + added };
        let refusal = append.replay?.isCounted ? undefined : queueFull(totals, bytes, limits, this.deps.dead());
        // A body in a file has taken its disk space already.
        const rowBytes = head.length + bytesInMemory(entry);
        if (written + rowBytes > availableBytes) {
          refusal = new Unavailable("the disk that holds the queue is full");
          this.deps.onDiskFull();
        }
        if (refusal) {
          append.reject(refusal);
          continue;
        }
        const seq = tail.seq + 1;
        const values = [seq, entry.id, entry.at, append.pathHash, bytes, tail.bytes, tail.gets, tail.deletes, head];
        sql.run("INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", ...values, ...bodyColumns(entry));
        written += rowBytes;
        tail = extended(tail, entry.method, bytes);
        stored.push([append, { ...entry, seq }]);
      }
    });
    if (stored.length === 0) return;
    await this.sync();
    this.tail = tail;
    for (const [append, { seq }] of stored) append.resolve(seq);
    this.deps.onSynced(stored.map(([, entry]) => entry));
    for (const [append] of stored) append.replay?.onSynced();
  }

  private async sync(): Promise<void> {
    try {
      await this.deps.disk.sync();
    } catch (error) {
      this.hasUnsyncedRows = true;
      this.dropUnsyncedRows();
      throw error;
    }
  }

  /** After a failed sync the journal on disk may have a hole, which would cut off every later commit too. */
  private dropUnsyncedRows(): void {
    if (!this.hasUnsyncedRows) return;
    this.deps.sql.run("DELETE FROM entries WHERE seq > ?", this.tail.seq);
    this.deps.disk.emptyJournal();
    this.hasUnsyncedRows = false;
  }
}
