import { Buffer } from "node:buffer";
import { closeSync, openSync, readSync } from "node:fs";

const MOST_BYTES = 10 * 1024 * 1024;
const STEP = 64 * 1024;

/** Reads in steps, since a pipe or a device tells no size. */
function readBounded(path: string): Buffer {
  const descriptor = openSync(path, "r");
  try {
    const chunks: Buffer[] = [];
    for (let total = 0; total <= MOST_BYTES; ) {
      const chunk = Buffer.allocUnsafe(STEP);
      const count = readSync(descriptor, chunk);
      if (count === 0) return Buffer.concat(chunks);
      chunks.push(chunk.subarray(0, count));
      total += count;
    }
    throw new Error("it is larger than 10 MiB; is it the right file?");
  } finally {
    closeSync(descriptor);
  }
}

function decode(bytes: Buffer): string {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return new TextDecoder("utf-16").decode(bytes);
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) {
    return new TextDecoder("utf-16").decode(bytes.subarray(0, bytes.length - (bytes.length % 2)).swap16());
  }
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    // What Notepad calls ANSI.
    return new TextDecoder("windows-1252").decode(bytes);
  }
}

/** The text of a file however an editor saved it, with no byte order mark and with `\n` line ends. */
export function readTextFile(path: string): string {
  const text = decode(readBounded(path));
  if (text.includes("\0")) throw new Error("it is not a text file");
  return text.replace(/\r+\n?/g, "\n");
}
