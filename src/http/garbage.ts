const COLLECT_EVERY = 16 * 1024 * 1024;
/** The usual collections keep up with these. */
const SMALL_CHUNK = 8 * 1024;
const REST_PER_WORK = 12;

let collect: (() => void) | undefined;
let relayed = 0;
let restUntil = 0;

/** Has `collector` free the buffers of relayed bodies. The heap is the process's, so this is too. */
export function collectRelayedWith(collector: (() => void) | undefined): void {
  collect = collector;
}

/** Each chunk of a body is a new buffer. A collection stops the server for milliseconds, so they are spaced out. */
export function noteRelayed(bytes: number): void {
  if (bytes < SMALL_CHUNK || !collect) return;
  relayed += bytes;
  if (relayed < COLLECT_EVERY) return;
  const start = performance.now();
  if (start < restUntil) return;
  relayed = 0;
  collect();
  restUntil = performance.now() + (performance.now() - start) * REST_PER_WORK;
}
