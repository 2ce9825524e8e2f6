import { closeSync, fsyncSync, mkdirSync, openSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { readFile, rename, rm, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import process from "node:process";
import { codeOf, describeFileError, OperatorError } from "./errors.ts";

export function ensureDataFolder(path: string): void {
  try {
    mkdirSync(path, { recursive: true, mode: 0o700 });
  } catch (error) {
    throw new OperatorError(
      `cannot create the data folder ${path}: ${describeFileError(error)}; choose another with --data`,
    );
  }
}

/** Makes the names in a folder survive a power cut. */
export function syncFolder(path: string): void {
  const descriptor = openSync(path, "r");
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** Whatever happens meanwhile, the file holds either its old content or the new. Only its owner can read it, unless `prepare` changes that. */
export function replaceFile(path: string, content: string | Uint8Array, prepare?: (draft: string) => void): void {
  const draft = `${path}.${process.pid}.tmp`;
  try {
    writeFileSync(draft, content, { mode: 0o600, flush: true });
    prepare?.(draft);
    renameSync(draft, path);
  } finally {
    rmSync(draft, { force: true });
  }
  syncFolder(dirname(path));
}

/** A JSON file of `--data`; undefined if there is none. It throws an OperatorError if its `version` is past `format`. */
export async function readStored(path: string, format: number): Promise<unknown> {
  const text = await readFile(path, "utf8").catch((error) => {
    if (codeOf(error) !== "ENOENT") throw error;
  });
  const document = text === undefined ? undefined : JSON.parse(text);
  if (document?.version > format) {
    throw new OperatorError(`${path} was written by a newer Waypost; upgrade, or move the file away`);
  }
  return document;
}

/** As `replaceFile`, but no request waits for the disk. */
export async function writeStored(path: string, content: string | Iterable<string>): Promise<void> {
  const draft = `${path}.${process.pid}.tmp`;
  ensureDataFolder(dirname(path));
  try {
    await writeFile(draft, content, { mode: 0o600, flush: true });
    await rename(draft, path);
  } finally {
    await rm(draft, { force: true });
  }
}
