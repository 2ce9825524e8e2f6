import { Buffer } from "node:buffer";
import { chmodSync, chownSync, existsSync, mkdirSync, readFileSync } from "node:fs";
import { replaceFile } from "../../base/files.ts";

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
  const setOwner = (file: string): void => {
    chownSync(file, 0, gid);
    chmodSync(file, mode);
  };
  if (isRight) setOwner(path);
  else replaceFile(path, content, setOwner);
}
