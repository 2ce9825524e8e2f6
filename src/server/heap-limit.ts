// On a large machine Bun lets the heap grow to three times what is in use before it collects all of it, and an executable
// cannot be built with another factor. Caches that turn over, as under a crawler, fill all that room with garbage.
import process from "node:process";
import { type Clock, monotonicClock } from "../base/time.ts";
import { collectGarbage } from "../runtime/detect.ts";

/** A smaller heap is left to the runtime. */
const SMALL_HEAP_BYTES = 40_000_000;
const MOST_GROWTH = 1.25;
const LOOK_INTERVAL_MS = 100;
/** A collection stops the server, for some 10 to 25 ms. The next waits this many times as long as that one took. */
const PAUSE_FACTOR = 10;

export interface Heap {
  usedBytes(): number;
  collect(): void;
}

/** Returns a step to call often, which collects when the heap has outgrown what the last collection left. */
export function heapLimiter(heap: Heap, clock: Clock): () => void {
  let [inUse, pausedUntil] = [0, 0];
  return () => {
    const [start, used] = [clock(), heap.usedBytes()];
    inUse = Math.min(inUse, used);
    if (start < pausedUntil || used < Math.max(SMALL_HEAP_BYTES, inUse * MOST_GROWTH)) return;
    heap.collect();
    inUse = heap.usedBytes();
    pausedUntil = clock() + (clock() - start) * PAUSE_FACTOR;
  };
}

function usedBytes(): number {
  try {
    return process.memoryUsage().heapUsed;
  } catch {
    // It reads a file in /proc, so it fails while clients hold every descriptor.
    return 0;
  }
}

/** For a process that is Waypost's own: an embedding program's heap is not ours to collect. Returns how to stop. */
export function limitHeap(): () => void {
  if (!collectGarbage) return () => {};
  const heap = { usedBytes, collect: collectGarbage };
  const timer = setInterval(heapLimiter(heap, monotonicClock), LOOK_INTERVAL_MS).unref();
  return () => clearInterval(timer);
}
