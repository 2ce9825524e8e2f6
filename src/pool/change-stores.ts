import { readFileSync } from "node:fs";
import { join } from "node:path";
import { codeOf, describeFileError, OperatorError } from "../base/errors.ts";
import { ensureDataFolder, replaceFile } from "../base/files.ts";
import { type ChangeStore, decodeChanges, encodeChanges, type NodeChange } from "./changes.ts";

/** Without `--data`, changes last until the process ends. */
export class MemoryChanges implements ChangeStore {
  private changes: NodeChange[] = [];

  async update(edit: (changes: NodeChange[]) => NodeChange[]): Promise<NodeChange[]> {
    this.changes = edit(this.changes);
    return this.changes;
  }
}

export class FileChanges implements ChangeStore {
  private readonly path: string;

  constructor(private readonly folder: string) {
    this.path = join(folder, "nodes.json");
  }

  async update(edit: (changes: NodeChange[]) => NodeChange[]): Promise<NodeChange[]> {
    const before = this.read();
    const after = edit(before);
    if (after === before) return before;
    ensureDataFolder(this.folder);
    try {
      replaceFile(this.path, encodeChanges(after));
    } catch (error) {
      throw new OperatorError(`cannot write ${this.path}: ${describeFileError(error)}`);
    }
    return after;
  }

  private read(): NodeChange[] {
    try {
      return decodeChanges(readFileSync(this.path, "utf8"), this.path);
    } catch (error) {
      if (error instanceof OperatorError) throw error;
      if (codeOf(error) === "ENOENT" || codeOf(error) === "ENOTDIR") return [];
      throw new OperatorError(`cannot read ${this.path}: ${describeFileError(error)}`);
    }
  }
}
