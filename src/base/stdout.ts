import type { Buffer } from "node:buffer";
import { constants, fstatSync, openSync, write, writeSync } from "node:fs";
import { codeOf } from "./errors.ts";

const STDOUT = 1;
const NEWLINE = 10;
/** A pipe takes all of this much or none. Of a larger write, Deno does not say how much got through. */
const PIPE_BUF = 4096;
/** A write may block until all of it is taken, so a larger one would make a slow reader look stalled. */
const LARGEST_WRITE = 64 * 1024;

let descriptor: number | undefined;

/** Deno writes to descriptor 1 on the main thread, so a full pipe would stop the server. */
function openStdout(): number {
  try {
    return fstatSync(STDOUT).isFIFO() ? openSync("/dev/stdout", constants.O_WRONLY | constants.O_NONBLOCK) : STDOUT;
  } catch {
    return STDOUT;
  }
}

function writeInBackground(bytes: Buffer): Promise<number> {
  return new Promise((resolve, reject) => {
    write(STDOUT, bytes.subarray(0, LARGEST_WRITE), (error, written) => (error ? reject(error) : resolve(written)));
  });
}

/** Writes the start of some lines to standard output, and gives the number of bytes: 0 while there is no room. */
export async function writeSome(lines: Buffer): Promise<number> {
  descriptor ??= openStdout();
  try {
    if (descriptor === STDOUT) return await writeInBackground(lines);
    return writeSync(descriptor, lines.subarray(0, lines.lastIndexOf(NEWLINE, PIPE_BUF - 1) + 1 || PIPE_BUF));
  } catch (error) {
    if (codeOf(error) === "EAGAIN") return 0;
    throw error;
  }
}
