import { Buffer } from "node:buffer";
import { constants, fstatSync, openSync, write } from "node:fs";
import { codeOf } from "./errors.ts";
import { pause } from "./time.ts";

const STDOUT = 1;
const GATHER_MS = 20;
const WAIT_FOR_READER_MS = 2;
const MOST_WAITING_CHARACTERS = 4 * 1024 * 1024;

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
  private writing: Promise<void> | undefined;

  constructor(private readonly onLoss: (reason: string) => void) {}

  add(line: string): void {
    if (this.waiting.length < MOST_WAITING_CHARACTERS) this.waiting += `${line}\n`;
    else this.onLoss("its reader is too slow");
    this.writing ??= this.writeAll();
  }

  async flush(): Promise<void> {
    await this.writing;
  }

  private async writeAll(): Promise<void> {
    while (this.waiting !== "") {
      await pause(GATHER_MS);
      let bytes = Buffer.from(this.waiting);
      this.waiting = "";
      while (bytes.length > 0) bytes = bytes.subarray(await this.writeSome(bytes));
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
