/** Polls until `condition` gives something truthy, and returns that. */
export async function until(condition, what = String(condition), timeout = 20_000) {
  const deadline = performance.now() + timeout;
  for (;;) {
    const value = await condition();
    if (value) return value;
    if (performance.now() > deadline)
      throw new Error(`gave up waiting for ${typeof what === "function" ? what() : what}`);
    await Bun.sleep(10);
  }
}

const DAY = 86_400_000;

/** A listener counts once a UTC day, so a test that counts downloads first lets a near midnight pass. */
export function awayFromMidnight() {
  return until(() => DAY - (Date.now() % DAY) > 25_000, "midnight to pass", 30_000);
}

/** A small seeded generator (mulberry32) of numbers in [0, 1). */
export function seeded(seed) {
  let state = seed;
  return () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), 1 | state);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), 61 | mixed);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
}
