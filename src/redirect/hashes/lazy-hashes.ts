import { existsSync } from "node:fs";
import { join } from "node:path";
import type { FileRef } from "../check/answer-cache.ts";
import { type FileHash, HASHES_FILE, type NoHash } from "./file-hash.ts";
import type { HashDeps, Hashes } from "./hashes.ts";

/** A query makes endless names for one file, and may hold a secret. */
function hasQuery({ fileId }: FileRef): boolean {
  return fileId.includes("?");
}

/** `Hashes`, loaded when the first one is asked for, or at start-up if `--data` holds some. */
export class LazyHashes {
  private loading: Promise<Hashes> | undefined;

  constructor(
    private readonly folder: string | undefined,
    private readonly deps: HashDeps,
  ) {}

  /** Throws an OperatorError if they are stored in a newer format. */
  async start(): Promise<void> {
    if (this.folder === undefined || !existsSync(join(this.folder, HASHES_FILE))) return;
    this.loading = this.load(true);
    await this.loading;
  }

  async find(file: FileRef, waitMs: number): Promise<FileHash | NoHash> {
    const { reference } = file.pool;
    if (!reference) return { reason: "Hashes come from the service's --reference, and it has none." };
    if (hasQuery(file)) return { reason: "A name with a query has no hash, unless --ignore-query is set." };
    this.loading ??= this.load(false);
    return (await this.loading).find(reference, file, waitMs);
  }

  known(file: FileRef, waitMs: number): Promise<FileHash | undefined> | undefined {
    const { reference } = file.pool;
    if (!reference || hasQuery(file)) return undefined;
    return this.loading?.then((hashes) => hashes.known(reference, file, waitMs));
  }

  async earlier(file: FileRef): Promise<FileHash[]> {
    const { reference } = file.pool;
    return (reference && (await this.loading)?.earlier(reference, file)) ?? [];
  }

  async close(): Promise<void> {
    (await this.loading)?.close();
  }

  private async load(opensNow: boolean): Promise<Hashes> {
    const [{ Hashes }, { HashStore }] = await Promise.all([import("./hashes.ts"), import("./store.ts")]);
    const store = new HashStore(this.folder, this.deps.log);
    if (opensNow) store.open();
    return new Hashes(store, this.deps);
  }
}
