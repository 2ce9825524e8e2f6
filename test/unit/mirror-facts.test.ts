import { expect, test } from "bun:test";
import fc from "fast-check";
import { Facts } from "../../src/pool/facts.ts";
import { evidenceFrom, learnFrom } from "../../src/pool/learning.ts";
import { refusesEveryone } from "../../src/pool/mirror-ping.ts";
import { HostPace } from "../../src/redirect/check/host-pace.ts";
import { silenceLimit } from "../../src/redirect/check/pending-check.ts";

const LIFETIMES = { refresh: 1000, checkTtl: 1000, checkStale: 0 };

function limitAfter(samples, timeout = 5000) {
  const facts = new Facts(() => {});
  for (const [kind, times] of Object.entries(samples)) for (const ms of times) facts.times.add(kind, ms, 1);
  return silenceLimit({ facts }, { timeout });
}

test("a mirror's usual time is the lower median of its last nine", () => {
  fc.assert(
    fc.property(fc.array(fc.nat(20), { minLength: 1, maxLength: 30 }), (samples) => {
      const { times } = new Facts(() => {});
      for (const ms of samples) times.add("hit", ms, 1);
      const sorted = samples.slice(-9).sort((a, b) => a - b);
      expect(times.usual).toBe(sorted[(sorted.length - 1) >> 1]);
    }),
    { seed: 1 },
  );
});

test("silence is twice a mirror's usual time with the handshake, at least 300 ms, and within --timeout", () => {
  expect(limitAfter({})).toBe(300);
  expect(limitAfter({ ping: [1200] })).toBe(2400);
  expect(limitAfter({ ping: [1200], hit: [400, 400] })).toBe(2400);
  expect(limitAfter({ ping: [10], hit: [400], miss: [5, 5, 5] })).toBe(800);
  expect(limitAfter({ ping: [1200] }, 2000)).toBe(1600);
  // Neither a stall nor a heavy status page makes a quick mirror slow.
  expect(limitAfter({ ping: [10], hit: [5, 4000] })).toBe(300);
  expect(limitAfter({ ping: [2000], hit: [5] })).toBe(300);
});

function learner() {
  const facts = new Facts(() => {});
  const hear = (kind, url, headers, { now = 0, status = 200, ...rest } = {}) => {
    const answer = { response: { status, headers: Object.entries(headers).flat() }, ...rest };
    learnFrom(facts, answer, evidenceFrom(kind, url, LIFETIMES, now));
    return facts.known;
  };
  return { facts, hear };
}

test("what a file shows of ranges outweighs a ping, until it expires; a page shows nothing", () => {
  const { facts, hear } = learner();
  expect(hear("ping", "/", { "Accept-Ranges": "none", "Content-Type": "text/html" }).honoursRanges).toBeUndefined();
  expect(hear("check", "/a", { "Content-Length": "1" }, { askedRange: true }).honoursRanges).toBeUndefined();
  expect(hear("check", "/b", { "Content-Length": "9" }, { askedRange: true }).honoursRanges).toBe(false);
  expect(hear("ping", "/", { "Accept-Ranges": "bytes" }).honoursRanges).toBe(false);
  facts.expire(20_000);
  expect(hear("ping", "/", { "Accept-Ranges": "bytes" }, { now: 20_000 }).honoursRanges).toBe(true);
});

test("a file that steps down marks its mirror until that very file no longer does", () => {
  const { hear } = learner();
  expect(hear("check", "/a", {}, { steppedDown: true }).stepsDown).toBe(true);
  expect(hear("check", "/b", {}).stepsDown).toBe(true);
  expect(hear("check", "/a", {}).stepsDown).toBe(false);
});

/** Offers a check every millisecond to a host that takes one every `gap` ms, and counts what comes of them. */
function drive(pace, gap, from, to) {
  const tally = { answered: 0, refused: 0 };
  for (let [now, freeAt] = [from, 0]; now < to; now++) {
    if (!pace.admit(now)) continue;
    if (now >= freeAt) {
      freeAt = now + gap;
      pace.answered(now);
      tally.answered++;
    } else {
      pace.refused({ fileId: `/${now}`, sentAt: now, pauseMs: 0, lifetimeMs: 60_000 }, now);
      tally.refused++;
    }
  }
  return tally;
}

test("checks settle at half a host's rate limit or more, with few refusals, and speed up once it is lifted", () => {
  const property = fc.property(fc.integer({ min: 20, max: 1000 }), (gap) => {
    const pace = new HostPace();
    const { answered, refused } = drive(pace, gap, 0, 300 * gap);
    expect(answered).toBeGreaterThan(150);
    expect(refused).toBeLessThan(answered / 10);
    expect(drive(pace, 0, 300 * gap, 300 * gap + 64_000).answered).toBeGreaterThan(1000);
  });
  fc.assert(property, { seed: 1, numRuns: 10 });
});

test("Retry-After stops the checks for that time, up to ten minutes", () => {
  const resumesAt = (pauseMs) => {
    const pace = new HostPace();
    pace.refused({ fileId: "/a", sentAt: 0, pauseMs, lifetimeMs: 1000 }, 0);
    let now = 0;
    while (!pace.admit(now)) now += 1000;
    return now;
  };
  expect([resumesAt(120_000), resumesAt(3_600_000)]).toEqual([120_000, 600_000]);
});

test("a bare 503 is a rate limit only amid other checks, and only while some get through", () => {
  expect(new HostPace().takes503AsLimit(false, 0)).toBe(false);
  const pace = new HostPace();
  expect([pace.takes503AsLimit(true, 0), pace.takes503AsLimit(true, 3000)]).toEqual([true, false]);
  pace.answered(4000);
  expect(pace.takes503AsLimit(false, 4100)).toBe(true);
});

test("a host that refuses every ping and check for a minute, or three pings, is no longer just limiting us", () => {
  const facts = { refusedSince: 0, checkedAt: Number.NEGATIVE_INFINITY };
  expect([60_000, 60_001].map((now) => refusesEveryone(facts, 1000, now))).toEqual([false, true]);
  expect([90_000, 90_001].map((now) => refusesEveryone(facts, 30_000, now))).toEqual([false, true]);
  expect(refusesEveryone({ ...facts, checkedAt: 50_000 }, 1000, 100_000)).toBe(false);
});
