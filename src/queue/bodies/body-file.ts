import { Buffer } from "node:buffer";
import { type FileHandle, open, stat } from "node:fs/promises";
import { codeOf, describeFileError, Unavailable } from "../../base/errors.ts";
import { BodyChannel, type BodySource } from "../../http/body.ts";
import { noteRelayed } from "../../http/garbage.ts";

const READ_BYTES = 256 * 1024;

/** Streams a file's first `length` bytes, as fast as they are taken. It is opened with the first read. */
export function readBodyFile(path: string, length: number): BodySource {
  let handle: FileHandle | undefined;
  let position = 0;
  let isReading = false;
  let isOver = false;
  const body: BodyChannel = new BodyChannel({
    resume: () => void pump(),
    cancel() {
      isOver = true;
      void pump();
    },
  });
  async function pump(): Promise<void> {
    if (isReading) return;
    isReading = true;
    try {
      while (!isOver && body.ready && position < length) {
        handle ??= await open(path, "r");
        const buffer = Buffer.allocUnsafe(Math.min(READ_BYTES, length - position));
        const { bytesRead } = await handle.read(buffer, 0, buffer.length, position);
        if (bytesRead === 0) throw new Error("it is cut short");
        position += bytesRead;
        noteRelayed(bytesRead);
        body.write(buffer.subarray(0, bytesRead));
      }
      if (position === length) body.end();
    } catch (error) {
      isOver = true;
      body.fail(new Unavailable(`the body file ${path} cannot be read: ${describeFileError(error)}`));
    }
    isReading = false;
    if (!isOver && position < length) return;
    handle?.close().catch(() => {});
    handle = undefined;
  }
  return body;
}

/** A whole request body, synced to a file of its own. It holds no descriptor. */
export class BodyFile {
  constructor(
    private readonly path: string,
    readonly name: string,
    readonly length: number,
  ) {}

  open(): BodySource {
    return readBodyFile(this.path, this.length);
  }

  /** Why it can never be delivered. A fault that may pass, such as a lack of descriptors, is not damage. */
  async damage(): Promise<string | undefined> {
    try {
      const { size } = await stat(this.path);
      return size < this.length ? `its body file ${this.name} has ${size} of ${this.length} bytes` : undefined;
    } catch (error) {
      return codeOf(error) === "ENOENT" ? `its body file ${this.name} is missing` : undefined;
    }
  }
}
