import { Buffer } from "node:buffer";
import { setImmediate } from "node:timers/promises";

const SLICE_MS = 2;

/** Visits each value, and lets the server answer its requests every few milliseconds. */
export async function inSlices<Value>(values: Iterable<Value>, visit: (value: Value) => void): Promise<void> {
  let until = performance.now() + SLICE_MS;
  for (const value of values) {
    visit(value);
    if (performance.now() < until) continue;
    await setImmediate();
    until = performance.now() + SLICE_MS;
  }
}

/** As `Buffer.concat`, which would stop the server for as long as it takes to fill 50 MiB of new memory. */
export async function joined(chunks: readonly Uint8Array[]): Promise<Buffer> {
  const whole = Buffer.allocUnsafe(chunks.reduce((size, { length }) => size + length, 0));
  let offset = 0;
  await inSlices(chunks, (chunk) => {
    whole.set(chunk, offset);
    offset += chunk.length;
  });
  return whole;
}

const PIECE_BYTES = 16 * 1024;

/** The text of `bytes`, a piece at a time. */
export function* decoded(bytes: Uint8Array, encoding: string): Generator<string> {
  const decoder = new TextDecoder(encoding as "utf-8");
  for (let start = 0; start < bytes.length; start += PIECE_BYTES) {
    yield decoder.decode(bytes.subarray(start, start + PIECE_BYTES), { stream: true });
  }
  yield decoder.decode();
}
