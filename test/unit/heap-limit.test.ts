import { expect, test } from "bun:test";
import { heapLimiter } from "../../src/server/heap-limit.ts";

/** A heap of which `inUse` MB outlive a collection, which takes 10 ms. The step says whether it collected. */
function heapWith(inUse) {
  let [now, used] = [0, 0];
  const collect = () => {
    used = inUse;
    now += 10;
  };
  const step = heapLimiter({ usedBytes: () => used * 1e6, collect }, () => now);
  return (megabytes, afterMs = 1000) => {
    [used, now] = [megabytes, now + afterMs];
    const before = now;
    step();
    return now > before;
  };
}

test("a small heap is left to the runtime", () => {
  const collectsAt = heapWith(5);
  expect([10, 39, 40, 39].map((size) => collectsAt(size))).toEqual([false, false, true, false]);
});

test("a large heap is collected when it has grown, and not for being large", () => {
  const collectsAt = heapWith(200);
  expect([200, 200, 240, 260, 200].map((size) => collectsAt(size))).toEqual([true, false, false, true, false]);
  // The runtime's own collection has found that much less is in use now.
  expect([50, 80].map((size) => collectsAt(size))).toEqual([false, true]);
});

test("collections take under a tenth of the time", () => {
  const collectsAt = heapWith(50);
  expect([collectsAt(100), collectsAt(100, 90), collectsAt(100, 10)]).toEqual([true, false, true]);
});
