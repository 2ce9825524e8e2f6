import { hash as digest, randomUUID } from "node:crypto";
import { messageOf } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { RecentMap } from "../../base/recent-map.ts";
import { type Clock, finishWithin } from "../../base/time.ts";
import type { Upstream } from "../../http/upstream.ts";
import type { Source } from "../../pool/source.ts";
import type { FileRef } from "../check/answer-cache.ts";
import { silenceLimit } from "../check/pending-check.ts";
import { isIndex } from "../freshness/index-files.ts";
import type { FileHash, NoHash } from "./file-hash.ts";
import { ReadQueue } from "./read-queue.ts";
import { NO_ANSWER, ReferenceClient } from "./reference-client.ts";
import type { HashStore } from "./store.ts";
import { canonicalPath, contradicts, type Version } from "./version.ts";

/** Nobody waits for a file that is larger. */
const SMALL_BYTES = 16 * 1024 * 1024;
/** A redirect must not wait for the reference each time, so its Digest rests on an answer up to this old. */
const CONFIRMED_FOR_MS = 1000;
const FIRST_RETRY_MS = 1000;
const LONGEST_RETRY_MS = 10 * 60_000;
const MOST_REMEMBERED = 10_000;

const BEING_READ: NoHash = { reason: "The file is being read from the reference.", retryAfterMs: 5000 };
const TOO_MANY: NoHash = { reason: "Too many files are waiting to be read.", retryAfterMs: 30_000 };
const UNREADABLE = "The file could not be read whole from the reference.";
const UNMARKED: NoHash = {
  reason:
    "The reference has just changed this file, or gives no ETag, Last-Modified or trace to tell its versions apart.",
  retryAfterMs: 5000,
};

export interface HashDeps {
  upstream: Upstream;
  clock: Clock;
  log: Log;
}

/** A file on a reference. */
interface Original extends FileRef {
  reference: ReferenceClient;
  /** Its name in the store. */
  key: string;
}

interface Pending<Result> {
  askedAt: number;
  result: Promise<Result>;
}

/** Undefined if `work` takes longer than `ms`. */
async function within<Value>(ms: number, work: Promise<Value>): Promise<Value | undefined> {
  let value: Value | undefined;
  const noted = work.then((result) => {
    value = result;
  });
  await finishWithin(Math.max(0, ms), noted);
  return value;
}

/** The SHA-256 of files as the reference has them now. A kept hash is used only once the reference has confirmed its version. */
export class Hashes {
  private readonly references = new WeakMap<Source, ReferenceClient>();
  private readonly queue = new ReadQueue();
  private readonly reads = new Map<string, Pending<FileHash | NoHash>>();
  private readonly checks = new Map<string, Pending<FileHash | undefined>>();
  private readonly failures = new RecentMap<string, { waitMs: number; until: number }>(MOST_REMEMBERED);
  private readonly confirmed = new RecentMap<string, { hash?: FileHash; at: number; sourceId: number }>(
    MOST_REMEMBERED,
  );
  private readonly closing = new AbortController();
  /** A source's id counts its traces from start-up, so it means nothing to another run. */
  private readonly run = randomUUID();

  constructor(
    private readonly store: HashStore,
    private readonly deps: HashDeps,
  ) {}

  /** Has the file read if need be. It answers within `waitMs`, and the read goes on. */
  async find(source: Source, ref: FileRef, waitMs: number): Promise<FileHash | NoHash> {
    const { clock } = this.deps;
    const file = this.originalOf(source, ref);
    const { reference } = file;
    const start = clock();
    let isAnswered = false;
    const found = reference.version(file).then((version) => {
      isAnswered = true;
      return "reason" in version ? version : this.hashOf(file, version, start + waitMs, waitMs);
    });
    const result = await within(reference.isSilent ? 0 : waitMs, found);
    if (!isAnswered) reference.isSilent = true;
    return result ?? (isAnswered ? BEING_READ : NO_ANSWER);
  }

  /** Reads no file, and asks the reference only about one that has been read before. */
  async known(source: Source, ref: FileRef, waitMs: number): Promise<FileHash | undefined> {
    const file = this.originalOf(source, ref);
    const { reference, key, pool } = file;
    const now = this.deps.clock();
    const last = this.confirmed.get(key);
    const age = last?.sourceId === source.id ? now - last.at : Number.POSITIVE_INFINITY;
    const lifetime = Math.min(CONFIRMED_FOR_MS, pool.options.checkTtl);
    // Asking again halfway means that nobody waits for a file in demand.
    if (age < lifetime / 2) return last?.hash;
    const check = this.checks.get(key) ?? this.startCheck(file);
    if (age < lifetime) return last?.hash;
    const isFar = silenceLimit(source, pool.options) > 2 * waitMs;
    return check && within(reference.isSilent || isFar ? 0 : check.askedAt + waitMs - now, check.result);
  }

  /** The hashes that the file had within `--max-lag`, newest first. */
  earlier(source: Source, ref: FileRef): FileHash[] {
    const { key } = this.originalOf(source, ref);
    return this.store.use((database) => database.earlier(key, Date.now() - ref.pool.options.maxLag));
  }

  close(): void {
    this.closing.abort();
    this.store.close();
  }

  private originalOf(source: Source, { pool, fileId }: FileRef): Original {
    const { upstream, clock, log } = this.deps;
    const reference = this.references.get(source) ?? new ReferenceClient(source, upstream, clock, log);
    this.references.set(source, reference);
    const path = canonicalPath(fileId);
    return { pool, fileId: path, reference, key: digest("sha256", source.server + path, "base64url") };
  }

  /** Differs between any two versions of a file; null where nothing can tell them apart. */
  private stampOf({ pool, fileId, reference: { source } }: Original, version: Version): string | null {
    const { size, etag, modifiedAt, areStrong } = version;
    const hasTrace = source.freshness !== undefined && source.freshness.fault === undefined;
    if (!areStrong && (size <= SMALL_BYTES || !hasTrace)) return null;
    // A reproducible build gives a new index the date of the old one, and often its size.
    const followsTrace = !areStrong || (pool.options.trace !== undefined && isIndex(pool.options, fileId));
    const parts = [size, areStrong && [etag, modifiedAt], followsTrace && [this.run, source.id]];
    return digest("sha256", JSON.stringify(parts), "base64url");
  }

  private kept(file: Original, version: Version): FileHash | undefined {
    const stored = this.store.use((database) => database.latest(file.key));
    return stored?.stamp && stored.stamp === this.stampOf(file, version) ? stored : undefined;
  }

  private confirm({ key, reference }: Original, hash: FileHash | undefined): FileHash | undefined {
    this.confirmed.set(key, { ...(hash && { hash }), at: this.deps.clock(), sourceId: reference.source.id });
    return hash;
  }

  /** Has the reference confirm a kept hash; undefined when there is none. */
  private startCheck(file: Original): Pending<FileHash | undefined> | undefined {
    const { key, reference } = file;
    if (!this.store.use((database) => database.latest(key))?.stamp) return undefined;
    const result = reference.version(file).then((version) => {
      this.checks.delete(key);
      return this.confirm(file, "reason" in version ? undefined : this.kept(file, version));
    });
    const check = { askedAt: this.deps.clock(), result };
    this.checks.set(key, check);
    return check;
  }

  private async hashOf(file: Original, version: Version, until: number, waitMs: number): Promise<FileHash | NoHash> {
    const { clock } = this.deps;
    const kept = this.confirm(file, this.kept(file, version));
    if (kept) return kept;
    const stamp = this.stampOf(file, version);
    const isLarge = version.size > SMALL_BYTES;
    if (isLarge && stamp === null) return UNMARKED;
    const name = `${file.key} ${stamp ?? version.size}`;
    const retryAfterMs = (this.failures.get(name)?.until ?? 0) - clock();
    if (retryAfterMs > 0) return { reason: UNREADABLE, retryAfterMs };

    let read = this.reads.get(name);
    if (!read) {
      const { promise: result, resolve } = Promise.withResolvers<FileHash | NoHash>();
      const work = async (): Promise<void> => {
        const outcome = await this.read(file, version, stamp).catch((error) => this.noteFailure(file, name, error));
        this.reads.delete(name);
        if ("sha256" in outcome) this.failures.set(name, { waitMs: 0, until: 0 });
        resolve(outcome);
      };
      if (!this.queue.add(work, isLarge)) return TOO_MANY;
      read = { askedAt: clock(), result };
      this.reads.set(name, read);
    }
    if (isLarge || this.queue.isReadingLarge) return BEING_READ;
    // A read that has already kept one client waiting keeps no other.
    return (await within(Math.min(until, read.askedAt + waitMs) - clock(), read.result)) ?? BEING_READ;
  }

  private async read(file: Original, version: Version, stamp: string | null): Promise<FileHash | NoHash> {
    const { reference, key } = file;
    const { signal } = this.closing;
    signal.throwIfAborted();
    const sha256 = await reference.hash(file, version, signal);
    // A file that is overwritten in place may have come as a mixture of two versions.
    const after = await reference.versionAfresh(file);
    signal.throwIfAborted();
    const hash = { sha256, size: version.size, modifiedAt: version.modifiedAt ?? Date.now() };
    if ("reason" in after) {
      // The read is not wasted: a later answer with the same stamp shows that the file stayed as it was.
      if (stamp) this.store.use((database) => database.add(key, { ...hash, stamp }, Date.now()));
      return after;
    }
    if (after.size !== version.size || contradicts(version, after) || stamp !== this.stampOf(file, version))
      throw new Error("it changed while it was read");
    this.store.use((database) => database.add(key, { ...hash, stamp }, Date.now()));
    this.confirm(file, hash);
    return hash;
  }

  private noteFailure(file: Original, name: string, error: unknown): NoHash {
    const waitMs = Math.min(2 * (this.failures.get(name)?.waitMs ?? 0) || FIRST_RETRY_MS, LONGEST_RETRY_MS);
    this.failures.set(name, { waitMs, until: this.deps.clock() + waitMs });
    if (!this.closing.signal.aborted) file.reference.warn(file, messageOf(error));
    return { reason: UNREADABLE, retryAfterMs: Math.max(waitMs, file.reference.pauseMs) };
  }
}
