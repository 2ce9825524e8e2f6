import { Buffer } from "node:buffer";
import { messageOf } from "./errors.ts";
import { writeSome } from "./stdout.ts";
import { finishWithin, pause } from "./time.ts";

const GATHER_MS = 20;
const WAIT_FOR_READER_MS = 2;
const MOST_WAITING_CHARACTERS = 4 * 1024 * 1024;
const STALLED_AFTER_MS = 2000;
const LONGEST_CLOSE_MS = 10_000;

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
        const done = await writeSome(this.unwritten).catch((error) => {
          this.onLoss(messageOf(error));
          return this.unwritten.length;
        });
        if (done > 0) this.unwritten = this.unwritten.subarray(done);
        else await pause(WAIT_FOR_READER_MS);
      }
    }
    this.writing = undefined;
  }
}
