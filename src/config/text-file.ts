import { Buffer, isUtf8 } from "node:buffer";
import { closeSync, openSync, readSync } from "node:fs";

const MOST_BYTES = 10 * 1024 * 1024;
const STEP = 64 * 1024;
const LINE_END = /\r{0,2}\n|\r/g;

/** Reads in steps, since a pipe or a device tells no size. */
function readBounded(path: string): Buffer {
  const descriptor = openSync(path, "r");
  try {
    const chunk = Buffer.allocUnsafe(STEP);
    const chunks: Buffer[] = [];
    for (let total = 0; total <= MOST_BYTES; ) {
      const count = readSync(descriptor, chunk);
      if (count === 0) return Buffer.concat(chunks);
      chunks.push(Buffer.from(chunk.subarray(0, count)));
      total += count;
    }
    throw new Error("it is larger than 10 MiB; is it the right file?");
  } finally {
    closeSync(descriptor);
  }
}

/** Told the number of a line that is not UTF-8. */
type OnGuess = (line: number) => void;

function decode(bytes: Buffer, onGuess?: OnGuess): string {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return new TextDecoder("utf-16").decode(bytes);
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) {
    return new TextDecoder("utf-16").decode(bytes.subarray(0, bytes.length - (bytes.length % 2)).swap16());
  }
  const utf8 = new TextDecoder();
  if (isUtf8(bytes)) return utf8.decode(bytes);
  // What Notepad calls ANSI. Line by line, so that a stray byte in a comment garbles nothing else.
  const ansi = new TextDecoder("windows-1252");
  const lines = bytes.toString("latin1").split(LINE_END);
  return lines
    .map((line, index) => {
      const lineBytes = Buffer.from(line, "latin1");
      if (isUtf8(lineBytes)) return utf8.decode(lineBytes);
      if (!/^\s*#/.test(line)) onGuess?.(index + 1);
      return ansi.decode(lineBytes);
    })
    .join("\n");
}

/** The text of a file however an editor saved it, with no byte order mark and with `\n` line ends. */
export function readTextFile(path: string, onGuess?: OnGuess): string {
  const text = decode(readBounded(path), onGuess);
  if (text.includes("\0")) throw new Error("it is not a text file; save it as UTF-8");
  return text.replace(LINE_END, "\n");
}
