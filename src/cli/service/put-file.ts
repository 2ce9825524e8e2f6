import { Buffer } from "node:buffer";
import { chmodSync, chownSync, existsSync, mkdirSync, readFileSync } from "node:fs";
import { replaceFile } from "../../base/files.ts";

/** Makes a folder that root owns, with this mode whatever the umask is. */
export function putFolder(path: string, mode: number, gid = 0): void {
  mkdirSync(path, { recursive: true, mode });
  chownSync(path, 0, gid);
  chmodSync(path, mode);
}

/** Writes a file that root owns, by a rename, which works even on a running program. Equal content is not rewritten. */
export function putFile(path: string, content: string | Uint8Array, mode: number, gid = 0): void {
  const isUnchanged =
    existsSync(path) && readFileSync(path).equals(typeof content === "string" ? Buffer.from(content) : content);
  const setOwner = (file: string): void => {
    chownSync(file, 0, gid);
    chmodSync(file, mode);
  };
  if (isUnchanged) setOwner(path);
  else replaceFile(path, content, setOwner);
}
