import { createHash } from "node:crypto";
import { Deadline } from "../../base/deadline.ts";
import type { BodySource } from "../../http/body.ts";

/** Other files wait meanwhile, so a read may not trickle for ever. This is 16 kB/s. */
const SLOWEST_BYTES_PER_MS = 16;

/** The SHA-256 of a body of exactly `size` bytes, in hex. Nothing is buffered. Rejects for any other body. */
export function readHash(body: BodySource, size: number, stallMs: number, signal: AbortSignal): Promise<string> {
  return new Promise((resolve, reject) => {
    const hash = createHash("sha256");
    const startedAt = performance.now();
    let length = 0;
    const finish = (fault?: string): void => {
      deadline.stop();
      signal.removeEventListener("abort", onAbort);
      body.cancel();
      if (fault === undefined) resolve(hash.digest("hex"));
      else reject(new Error(`${fault} after ${length} of ${size} bytes`));
    };
    const onAbort = (): void => finish("it was abandoned");
    const deadline = new Deadline(() => finish("it stalled"));
    if (signal.aborted) return onAbort();
    signal.addEventListener("abort", onAbort);
    deadline.set(stallMs);
    body.pipe({
      write(chunk) {
        hash.update(chunk);
        length += chunk.length;
        deadline.set(stallMs);
        if (length > size) finish("it was still going");
        else if (performance.now() - startedAt > stallMs + length / SLOWEST_BYTES_PER_MS) finish("it was too slow");
        return true;
      },
      end: () => finish(length === size ? undefined : "it ended"),
      fail: () => finish("it broke off"),
    });
  });
}
