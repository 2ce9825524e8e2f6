import { Buffer } from "node:buffer";
import { chmodSync, chownSync, existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import process from "node:process";
import { syncFolder } from "../../runtime/files.ts";

/** A folder of root's, with this mode whatever the umask is. */
export function putFolder(path: string, mode: number, gid = 0): void {
  mkdirSync(path, { recursive: true, mode });
  chownSync(path, 0, gid);
  chmodSync(path, mode);
}

/** Replaces a file of root's in one step, even a running program. One that is already right is not written. */
export function putFile(path: string, content: string | Uint8Array, mode: number, gid = 0): void {
  const isRight =
    existsSync(path) && readFileSync(path).equals(typeof content === "string" ? Buffer.from(content) : content);
  const draft = `${path}.${process.pid}.tmp`;
  try {
    if (!isRight) writeFileSync(draft, content, { mode: 0o600, flush: true });
    chownSync(isRight ? path : draft, 0, gid);
    chmodSync(isRight ? path : draft, mode);
    if (isRight) return;
    renameSync(draft, path);
    syncFolder(dirname(path));
  } finally {
    rmSync(draft, { force: true });
  }
}
