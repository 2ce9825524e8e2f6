import { readdir, unlink } from "node:fs/promises";
import { basename, join } from "node:path";
import { codeOf, describeFileError } from "../../base/errors.ts";
import { type Log, sparingly } from "../../base/log.ts";
import { BodyFile } from "./body-file.ts";
import { Spool, type SpoolFolder, syncFolder } from "./spool.ts";

// Part of the stored format: `bodies/<UUID>.body` holds the body's bytes and nothing else.
const FOLDER = "bodies";
const NAME = /^[\da-f-]{36}\.body$/;

/** The local queue's large bodies, a file each. A file belongs to its request until the queue adopts it. */
export class BodyFiles {
  private readonly folder: SpoolFolder;
  private readonly drafts = new Set<string>();
  private readonly mayWarn = sparingly();
  /** Files made while the folder is being swept. */
  private madeSinceSweep: Set<string> | undefined;

  constructor(
    dataFolder: string,
    private readonly log: Log,
  ) {
    const discard = async (name: string): Promise<void> => {
      if (this.drafts.delete(name)) await this.unlink(name);
    };
    this.folder = { path: join(dataFolder, FOLDER), unwrittenBytes: 0, discard };
  }

  /** Starts a new file. Its caller must `discard` it in the end, whether or not it was adopted. */
  spool(expected: number, onProgress: () => void): Spool {
    const name = `${crypto.randomUUID()}.body`;
    this.drafts.add(name);
    this.madeSinceSweep?.add(name);
    return new Spool(this.folder, name, expected, onProgress);
  }

  /** An entry now names this file, so only `remove` deletes it. */
  adopt({ name }: BodyFile): void {
    this.drafts.delete(name);
  }

  file(name: string, length: number): BodyFile {
    return new BodyFile(this.pathOf(name), name, length);
  }

  /** Never rejects. A reader that has begun goes on. */
  async remove(name: string): Promise<void> {
    await this.unlink(name);
    // Freeing a large file is slow, and would otherwise be paid for by the database's next sync, on the serving thread.
    await syncFolder(this.folder.path).catch(() => {});
  }

  /** At start-up, removes what a crash left: the files that no entry or dead letter names. Never rejects. */
  async sweep(referenced: ReadonlySet<string>): Promise<void> {
    const { path } = this.folder;
    const recent = new Set(this.drafts);
    this.madeSinceSweep = recent;
    const names = (await readdir(path).catch((error: unknown) => this.warn(path, error))) ?? [];
    this.madeSinceSweep = undefined;
    const orphans = names.filter((name) => NAME.test(name) && !referenced.has(name) && !recent.has(name));
    for (const name of orphans) await this.unlink(name);
    if (orphans.length > 0) this.log.info("removed body files that no entry names", { files: orphans.length });
  }

  private async unlink(name: string): Promise<void> {
    await unlink(this.pathOf(name)).catch((error: unknown) => this.warn(this.pathOf(name), error));
  }

  private pathOf(name: string): string {
    return join(this.folder.path, basename(name));
  }

  private warn(path: string, error: unknown): undefined {
    if (codeOf(error) === "ENOENT" || codeOf(error) === "ENOTDIR" || !this.mayWarn()) return;
    this.log.warn("cannot remove a body file", { path, reason: describeFileError(error) });
  }
}
