const COLLECT_EVERY_BYTES = 16 * 1024 * 1024;
/** The runtime's own collections keep up with chunks smaller than this. */
const SMALL_CHUNK_BYTES = 8 * 1024;
/** After a collection, the next waits this many times as long as that one took. */
const PAUSE_FACTOR = 12;

let collect: (() => void) | undefined;
let relayed = 0;
let pausedUntil = 0;

/** Sets the garbage collector that frees the buffers of relayed bodies, for the whole process. */
export function collectRelayedWith(collector: (() => void) | undefined): void {
  collect = collector;
}

/** Each chunk of a body is a new buffer. A collection stops the server for milliseconds, so they are spaced out. */
export function noteRelayed(bytes: number): void {
  if (bytes < SMALL_CHUNK_BYTES || !collect) return;
  relayed += bytes;
  if (relayed < COLLECT_EVERY_BYTES) return;
  const start = performance.now();
  if (start < pausedUntil) return;
  relayed = 0;
  collect();
  pausedUntil = performance.now() + (performance.now() - start) * PAUSE_FACTOR;
}
