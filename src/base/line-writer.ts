import { Buffer } from "node:buffer";
import { constants, fstatSync, openSync, write } from "node:fs";
import { codeOf } from "./errors.ts";
import { finishWithin, pause } from "./time.ts";

const STDOUT = 1;
const GATHER_MS = 20;
const WAIT_FOR_READER_MS = 2;
const MOST_WAITING_CHARACTERS = 4 * 1024 * 1024;
/** A write may block until all of it is taken, so a larger one would make a slow reader look stalled. */
const LARGEST_WRITE = 64 * 1024;
const STALLED_AFTER_MS = 2000;
const LONGEST_CLOSE_MS = 10_000;

let stdout: number | undefined;

/** Deno writes to descriptor 1 on the main thread, so a full pipe would stop the server. */
function openStdout(): number {
  try {
    return fstatSync(STDOUT).isFIFO() ? openSync("/dev/stdout", constants.O_WRONLY | constants.O_NONBLOCK) : STDOUT;
  } catch {
    return STDOUT;
  }
}

/** Writes lines to standard output in batches. A stalled reader costs lines, never memory or a request's time. */
export class LineWriter {
  private waiting = "";
  private unwritten = Buffer.alloc(0);
  private writing: Promise<void> | undefined;

  constructor(private readonly onLoss: (reason: string) => void) {}

  add(line: string): void {
    if (this.waiting.length < MOST_WAITING_CHARACTERS) this.waiting += `${line}\n`;
    else this.onLoss("its reader is too slow");
    this.writing ??= this.writeAll();
  }

  /** Goes on writing while the reader takes some, for up to 10 s. Resolves to the number of lines that are left. */
  async close(): Promise<number> {
    const until = performance.now() + LONGEST_CLOSE_MS;
    for (let before: Buffer | undefined; this.writing && this.unwritten !== before && performance.now() < until; ) {
      before = this.unwritten;
      await finishWithin(Math.min(STALLED_AFTER_MS, until - performance.now()), this.writing);
    }
    return (this.unwritten.toString("latin1") + this.waiting).split("\n").length - 1;
  }

  private async writeAll(): Promise<void> {
    while (this.waiting !== "") {
      await pause(GATHER_MS);
      this.unwritten = Buffer.from(this.waiting);
      this.waiting = "";
      while (this.unwritten.length > 0) {
        const done = await this.writeSome(this.unwritten.subarray(0, LARGEST_WRITE));
        if (done > 0) this.unwritten = this.unwritten.subarray(done);
      }
    }
    this.writing = undefined;
  }

  /** Resolves to the number of bytes that are done with. */
  private writeSome(bytes: Buffer): Promise<number> {
    return new Promise((resolve) => {
      stdout ??= openStdout();
      write(stdout, bytes, (error, written) => {
        if (!error) return resolve(written);
        if (codeOf(error) === "EAGAIN") return void setTimeout(resolve, WAIT_FOR_READER_MS, 0);
        this.onLoss(error.message);
        resolve(bytes.length);
      });
    });
  }
}
