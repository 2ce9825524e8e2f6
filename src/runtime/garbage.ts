const COLLECT_EVERY = 16 * 1024 * 1024;
/** The usual collections keep up with these. */
const SMALL_CHUNK = 8 * 1024;
const REST_PER_WORK = 12;

let relayed = 0;
let restUntil = 0;

/**
 * Each chunk of a body is a new buffer, and left to itself Bun lets about 80 MB of spent ones pile up. Collecting them
 * stops the server for a few milliseconds, so it is given only a small share of the time.
 */
export function noteRelayed(bytes: number): void {
  if (bytes < SMALL_CHUNK) return;
  relayed += bytes;
  if (relayed < COLLECT_EVERY || !("Bun" in globalThis)) return;
  const start = performance.now();
  if (start < restUntil) return;
  relayed = 0;
  Bun.gc(true);
  restUntil = performance.now() + (performance.now() - start) * REST_PER_WORK;
}
