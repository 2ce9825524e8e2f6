import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { dayOf, isoDate, periodsUntil } from "../../src/admin/dashboard/page/days.js";
import { OPENINGS, typical, whyAbsent } from "../../src/admin/dashboard/page/episode-figures.js";
import { Baselines } from "../../src/admin/dashboard/shares.ts";
import { TrafficHistory } from "../../src/status/traffic.ts";

const counters = (requests) => ({ requests, failbacks: requests / 10, unserved: 0, server_errors: 0, queued: 0 });

test("the traffic history has rates from the start, and none below 0", () => {
  const history = new TrafficHistory(0);
  history.add(counters(1), 500);
  expect([history.speed(), history.points()]).toEqual([undefined, []]);
  for (const [second, requests] of [
    [5, 50],
    [10, 150],
    [15, 150],
  ])
    history.add(counters(requests), second * 1000);
  expect(history.points().map(({ ageMs, requests, failbacks }) => [ageMs, requests, failbacks])).toEqual([
    [15_000, 10, 1],
    [10_000, 10, 1],
    [5000, 20, 2],
    [0, 0, 0],
  ]);
  expect(history.speed()).toBe(10);
  history.add(counters(0), 20_000);
  expect(history.points().at(-1).requests).toBe(0);
});

test.each([250, 2000, 5000])("read every %d ms for hours, it keeps the last hour, and a burst keeps its size", (ms) => {
  const history = new TrafficHistory(0);
  for (let at = ms; at <= 3 * 3_600_000; at += ms) history.add(counters(at > 9_000_000 ? 600 : 0), at);
  const points = history.points();
  expect(history.readings.length).toBeLessThanOrEqual(736);
  expect(points.length).toBeLessThanOrEqual(126);
  expect(Math.abs(points[0].ageMs - 3_600_000)).toBeLessThanOrEqual(30_000);
  const areas = points.slice(1).map(({ ageMs, requests }, index) => (requests * (points[index].ageMs - ageMs)) / 1000);
  expect(areas.filter(Boolean)).toEqual([expect.closeTo(600)]);
});

test("the typical episode is the median of the latest ten that have the figure, of which 0 is one", () => {
  const of = (...values) =>
    typical(
      values.map((first_7_days) => ({ first_7_days })),
      OPENINGS[1],
    );
  expect(of(null)).toBeUndefined();
  expect(of(null, 9000, 0, 20)).toEqual({ value: 20, of: 3 });
  expect(of(null, 100, 2, 3, 4, 5, 6, 7, 8, 9, 10, 1, 1, 1)).toEqual({ value: 6.5, of: 10 });
});

test("an absent figure is 'not yet' only if it can still come", () => {
  const why = (published, first_day) => whyAbsent({ published, first_day }, OPENINGS[1], dayOf("2026-03-10"));
  expect([why("2026-03-10T01:00Z", null), why("2026-03-04T00:00Z", 0), why("2026-04-01T00:00Z", null)]).toEqual(
    Array(3).fill("not yet"),
  );
  expect([why("2026-03-09T23:00Z", null), why("2020-01-01T00:00Z", null)]).toEqual(Array(2).fill("not counted"));
  expect(why(null, null)).toBe("no date");
});

test("the periods hold whole calendar months, and this one so far", () => {
  const periods = [...periodsUntil(dayOf("2028-03-01"))].map(
    ([name, { from, to }]) => `${name}: ${isoDate(from)} ${isoDate(to)}`,
  );
  expect([periods[0], ...periods.slice(-3)]).toEqual([
    "Last 7 days: 2028-02-24 2028-03-01",
    "March 2028: 2028-03-01 2028-03-01",
    "February 2028: 2028-02-01 2028-02-29",
    "January 2028: 2028-01-01 2028-01-31",
  ]);
});

test("actual shares forget old requests, and all those from before a change of weights", () => {
  const [baselines, pool] = [new Baselines(), {}];
  const countsFrom = (seconds, requests, shares = [0.5, 0.5]) => {
    const reading = { at: seconds * 1000, requests: new Map(requests.entries()), shares: new Map(shares.entries()) };
    return baselines.advance(pool, reading).at / 1000;
  };
  expect([countsFrom(0, [0, 0]), countsFrom(10, [300, 100]), countsFrom(140, [400, 200])]).toEqual([0, 0, 0]);
  expect([countsFrom(270, [410, 210]), countsFrom(280, [500, 300])]).toEqual([0, 140]);
  expect([countsFrom(282, [500, 300], [0.1, 0.9]), countsFrom(284, [501, 309], [0.1, 0.9])]).toEqual([282, 282]);
});

function luminance(hex) {
  const channels = hex.match(/\w\w/g).map((pair) => Number.parseInt(pair, 16) / 255);
  const [r, g, b] = channels.map((c) => (c <= 0.04045 ? c / 12.92 : ((c + 0.055) / 1.055) ** 2.4));
  return 0.2126 * r + 0.7152 * g + 0.0722 * b;
}

test("text and the edges of fields have the contrast of WCAG AA, light and dark", () => {
  const style = readFileSync(new URL("../../src/admin/dashboard/page/base.css", import.meta.url), "utf8");
  const schemes = style.split("prefers-color-scheme");
  expect(schemes).toHaveLength(2);
  for (const scheme of schemes) {
    const colours = new Map(
      [...scheme.matchAll(/--([\w-]+): #(\w{6})/g)].map(([, name, hex]) => [name, luminance(hex)]),
    );
    const contrast = (...names) => {
      const [darker, lighter] = names.map((name) => colours.get(name) + 0.05).sort((a, b) => a - b);
      return lighter / darker;
    };
    for (const text of ["text", "muted", "accent", "good", "warn", "bad"])
      for (const ground of ["page", "card", "inset"]) expect(contrast(text, ground), text).toBeGreaterThan(4.5);
    expect(contrast("on-accent", "accent")).toBeGreaterThan(4.5);
    expect(contrast("edge", "card")).toBeGreaterThan(3);
  }
});
