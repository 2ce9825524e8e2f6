import { type FileHandle, mkdir, open, statfs } from "node:fs/promises";
import { dirname, join } from "node:path";
import { codeOf, describeFileError, Unavailable } from "../../base/errors.ts";
import type { BodySource } from "../../http/body.ts";
import { BodyFile, readBodyFile } from "./body-file.ts";

const MOST_UNWRITTEN_BYTES = 1024 * 1024;
const MOST_UNWRITTEN_BYTES_IN_ALL = 16 * 1024 * 1024;
/** `writev` takes at most 1,024 buffers. */
const MOST_UNWRITTEN_CHUNKS = 512;
/** One sync of a whole large file would hold up the file system, and with it the queue's own commits. */
const SYNC_EVERY_BYTES = 8 * 1024 * 1024;
/** More than the database keeps free, so that small requests are still accepted when large ones no longer are. */
const RESERVE_BYTES = 48 * 1024 * 1024;
const RESERVE_SHARE = 3 / 8;
const DISK_FULL = "the disk that holds the queue is full";

/** What the spools of one folder have in common. */
export interface SpoolFolder {
  readonly path: string;
  unwrittenBytes: number;
  /** Removes the file, unless the queue has adopted it. */
  discard(name: string): Promise<void>;
}

export async function syncFolder(path: string): Promise<void> {
  const handle = await open(path, "r");
  await handle.sync().finally(() => handle.close());
}

/** A body on its way into a file. No file operation runs on the serving thread. */
export class Spool {
  /** Once set, nothing more is written, but `contents` still gives all that came. */
  failure: Unavailable | undefined;
  private readonly path: string;
  private handle: FileHandle | undefined;
  private unwritten: Uint8Array[] = [];
  private unwrittenBytes = 0;
  private written = 0;
  private synced = 0;
  private writing: Promise<void> | undefined;
  private isStopped = false;

  constructor(
    private readonly folder: SpoolFolder,
    private readonly name: string,
    /** The length that the client declared, or 0. */
    private readonly expected: number,
    /** Called when there is room again, and on a failure. */
    private readonly onProgress: () => void,
  ) {
    this.path = join(folder.path, name);
  }

  get hasRoom(): boolean {
    if (this.unwritten.length === 0) return true;
    return (
      this.unwritten.length < MOST_UNWRITTEN_CHUNKS &&
      this.unwrittenBytes < MOST_UNWRITTEN_BYTES &&
      this.folder.unwrittenBytes < MOST_UNWRITTEN_BYTES_IN_ALL
    );
  }

  write(chunk: Uint8Array): void {
    if (chunk.length === 0) return;
    this.unwritten.push(chunk);
    this.count(chunk.length);
    if (!this.failure) this.writing ??= this.drain();
  }

  /** All that has come so far: the part in the file, and then the part in memory. */
  contents(): { stored: BodySource | undefined; unwritten: readonly Uint8Array[] } {
    return { stored: this.written > 0 ? readBodyFile(this.path, this.written) : undefined, unwritten: this.unwritten };
  }

  /** Resolves once the body would survive a power cut. */
  async finish(): Promise<BodyFile | Unavailable> {
    await this.writing;
    if (this.failure) return this.failure;
    try {
      await this.handle?.datasync();
      await this.close();
      await Promise.all([syncFolder(this.folder.path), syncFolder(dirname(this.folder.path))]);
      return new BodyFile(this.path, this.name, this.written);
    } catch (error) {
      return this.fail(error);
    }
  }

  /** Writes no more, and frees its memory. What is in the file can still be read. */
  stop(): void {
    this.isStopped = true;
    this.unwritten = [];
    this.count(-this.unwrittenBytes);
  }

  async discard(): Promise<void> {
    this.stop();
    await this.writing;
    await this.close().catch(() => {});
    await this.folder.discard(this.name);
  }

  private async drain(): Promise<void> {
    try {
      if (!this.handle) {
        // Requests hold credentials.
        await mkdir(this.folder.path, { recursive: true, mode: 0o700 });
        await this.needRoom(this.expected);
        this.handle = await open(this.path, "wx", 0o600);
      }
      while (this.unwritten.length > 0) await this.writeBatch(this.handle);
    } catch (error) {
      this.fail(error);
      this.onProgress();
    }
    this.writing = undefined;
  }

  private async writeBatch(handle: FileHandle): Promise<void> {
    await this.needRoom(this.folder.unwrittenBytes);
    if (this.isStopped) return;
    const { bytesWritten } = await handle.writev(this.unwritten.slice(0, MOST_UNWRITTEN_CHUNKS), this.written);
    if (this.isStopped) return;
    if (bytesWritten === 0) throw new Unavailable(DISK_FULL);
    this.written += bytesWritten;
    this.count(-bytesWritten);
    for (let left = bytesWritten; left > 0; ) {
      const chunk = this.unwritten.shift() as Uint8Array;
      if (chunk.length > left) this.unwritten.unshift(chunk.subarray(left));
      left -= chunk.length;
    }
    if (this.hasRoom) this.onProgress();
    if (this.written - this.synced < SYNC_EVERY_BYTES) return;
    this.synced = this.written;
    await handle.datasync();
  }

  private async needRoom(bytes: number): Promise<void> {
    const { blocks, bavail, bsize } = await statfs(this.folder.path);
    const reserve = Math.min(RESERVE_BYTES, blocks * bsize * RESERVE_SHARE);
    // Some file systems report no size at all.
    if (blocks > 0 && bavail * bsize - bytes < reserve) throw new Unavailable(DISK_FULL);
  }

  private async close(): Promise<void> {
    const { handle } = this;
    this.handle = undefined;
    await handle?.close();
  }

  private count(bytes: number): void {
    this.unwrittenBytes += bytes;
    this.folder.unwrittenBytes += bytes;
  }

  private fail(error: unknown): Unavailable {
    const isFull = error instanceof Unavailable || codeOf(error) === "ENOSPC" || codeOf(error) === "EDQUOT";
    const fault = `the queue cannot be written: ${this.path}: ${describeFileError(error)}`;
    this.failure = new Unavailable(isFull ? DISK_FULL : fault);
    return this.failure;
  }
}
