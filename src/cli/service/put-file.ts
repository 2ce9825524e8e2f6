import { Buffer } from "node:buffer";
import {
  chmodSync,
  chownSync,
  closeSync,
  copyFileSync,
  existsSync,
  fsyncSync,
  mkdirSync,
  openSync,
  readFileSync,
  readSync,
} from "node:fs";
import { replaceFile } from "../../base/files.ts";

const CHUNK_BYTES = 256 * 1024;

function giveToRoot(path: string, mode: number, gid = 0): void {
  chownSync(path, 0, gid);
  chmodSync(path, mode);
}

function withFile<Result>(path: string, use: (descriptor: number) => Result): Result {
  const descriptor = openSync(path, "r");
  try {
    return use(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

function haveSameBytes(first: number, second: number): boolean {
  const [one, other] = [Buffer.alloc(CHUNK_BYTES), Buffer.alloc(CHUNK_BYTES)];
  for (;;) {
    const length = readSync(first, one);
    if (length !== readSync(second, other) || !one.equals(other)) return false;
    if (length === 0) return true;
  }
}

/** Makes a folder that root owns, with this mode whatever the umask is. */
export function putFolder(path: string, mode: number, gid = 0): void {
  mkdirSync(path, { recursive: true, mode });
  giveToRoot(path, mode, gid);
}

/** Writes a file that root owns, by a rename, which works even on a running program. Equal content is not rewritten. */
export function putFile(path: string, content: string | Uint8Array, mode: number, gid = 0): void {
  const isUnchanged =
    existsSync(path) && readFileSync(path).equals(typeof content === "string" ? Buffer.from(content) : content);
  if (isUnchanged) giveToRoot(path, mode, gid);
  else replaceFile(path, content, (draft) => giveToRoot(draft, mode, gid));
}

/** As `putFile`, for a file as large as the executable, which a small server cannot spare the memory to hold. */
export function putCopy(path: string, source: string, mode: number): void {
  if (existsSync(path) && withFile(path, (old) => withFile(source, (fresh) => haveSameBytes(old, fresh)))) {
    giveToRoot(path, mode);
    return;
  }
  replaceFile(path, "", (draft) => {
    copyFileSync(source, draft);
    giveToRoot(draft, mode);
    withFile(draft, fsyncSync);
  });
}
