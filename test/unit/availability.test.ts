import { afterEach, expect, setSystemTime, test } from "bun:test";
import fc from "fast-check";
import { loadObject } from "../../src/config/object.ts";
import { Pools } from "../../src/pool/pools.ts";
import { AvailabilityLog } from "../../src/redirect/lists/status-page/availability.ts";
import { AvailabilityFile } from "../../src/redirect/lists/status-page/availability-file.ts";
import { mirrorReport } from "../../src/redirect/lists/status-page/report.ts";
import { availabilityOf, MOST_SLOTS, SLOT_MS, withTime } from "../../src/redirect/lists/status-page/week.ts";
import { cleanUp, folder } from "../support/cleanup.ts";
import { releasedFile } from "../support/formats.ts";
import { nodesWith } from "../support/pools.ts";

afterEach(() => {
  setSystemTime();
  return cleanUp();
});

const START = Date.parse("2026-03-02T00:00:00Z");
const HOUR = 3_600_000;

/** The log of one mirror, under a clock that the test moves. */
function watching(stored = new Map()) {
  const pools = new Pools();
  let now = 0;
  const log = new AvailabilityLog(pools, () => now, stored);
  const configure = (node = {}, keys = {}) => {
    const nodes = [{ server: "http://a.test", ...node }];
    pools.apply(loadObject({ nodes, status_page: true, ...keys }).config.services);
    log.lookAtAll();
  };
  const pass = (state, hours, step = 30_000) => {
    pools.nodes[0].health = { state };
    log.lookAtAll();
    for (const end = now + hours * HOUR; now < end; log.lookAtAll()) {
      now += step;
      setSystemTime(START + now);
    }
  };
  setSystemTime(START);
  configure();
  return { log, configure, pass, figures: () => log.of(pools.nodes[0]) };
}

test("only time that was observed counts, and only for a week", () => {
  const { log, configure, pass, figures } = watching();
  pass("unknown", 1);
  expect(figures().share).toBeUndefined();
  pass("down", 1);
  pass("up", 3);
  // The machine sleeps.
  pass("down", 10, 10 * HOUR);
  for (const [node, keys] of [[{ maintenance: true }], [{ ping: "off" }], [{}, { status_page: false }]]) {
    configure(node, keys);
    pass("down", 2);
  }
  configure();
  expect(figures()).toEqual({ share: 0.75, slots: [...Array(24).fill(undefined), 0.75, ...Array(3).fill(undefined)] });
  pass("up", 147);
  expect(figures().share).toBe(1);
  configure({ server: "http://b.test" });
  pass("unknown", 168, 168 * HOUR);
  expect(log.pruned().size).toBe(0);
});

test("past 10,000 mirrors, those that were seen longest ago are forgotten", () => {
  const stored = new Map(Array.from({ length: 10_000 }, (_, index) => [`gone${index}`, [[START / SLOT_MS, 1, 1]]]));
  const { log, pass, figures } = watching(stored);
  pass("up", 1);
  expect([log.pruned().size, stored.has("gone0"), figures().share]).toEqual([10_000, false, 1]);
});

test("however the clock jumps, a mirror's slots stay bounded, and its share between 0 and 1", () => {
  const step = fc.tuple(
    fc.integer({ min: -20, max: 20 }),
    fc.constantFrom("up", "down"),
    fc.integer({ min: 1, max: 9999 }),
  );
  const holds = (steps) => {
    let [slots, time] = [[], START];
    for (const [jump, state, ms] of steps) {
      time += jump * SLOT_MS;
      slots = withTime(slots, time, state, ms);
      expect(slots.length).toBeLessThanOrEqual(MOST_SLOTS);
      expect(Math.abs(availabilityOf(slots, time).share - 0.5)).toBeLessThanOrEqual(0.5);
    }
  };
  fc.assert(fc.property(fc.array(step, { minLength: 200, maxLength: 300 }), holds), { seed: 16, numRuns: 20 });
});

test("format 1 opens whole", async () => {
  const file = new AvailabilityFile(folder({ "availability.json": releasedFile("availability-1.json") }));
  const { share, slots } = watching(await file.read()).figures();
  expect([share, slots.slice(-4)]).toEqual([0.875, [undefined, 1, 0.75, undefined]]);
});

test("a report links only to http(s), and never rounds up to 100%", () => {
  const [node] = nodesWith([{ sponsorUrl: "javascript:alert(1)" }]);
  expect(mirrorReport(node, { share: 0.999999, slots: [] }, 0)).toMatchObject({
    sponsor_url: null,
    availability: 0.9999,
  });
});
