import { expect, test } from "bun:test";
import { renewalTime, retryDelay, windowCheckDelay } from "../../src/tls/acme/schedule.ts";

const [HOUR, DAY] = [3_600_000, 86_400_000];
const lasting = (days) => ({ from: 0, to: days * DAY });

test("renewal is due with a third of the life left, or as asked where that leaves a life at all", () => {
  expect(renewalTime(lasting(90), undefined)).toBe(60 * DAY);
  expect(renewalTime(lasting(90), 10 * DAY)).toBe(80 * DAY);
  expect(renewalTime(lasting(6), 30 * DAY)).toBe(4 * DAY);
});

test("the authority's suggestion replaces the default, but delays neither a renewal that was asked for nor the last", () => {
  expect([10, 70, 200].map((day) => renewalTime(lasting(90), undefined, day * DAY) / DAY)).toEqual([10, 70, 81]);
  expect([10, 70].map((day) => renewalTime(lasting(90), 40 * DAY, day * DAY) / DAY)).toEqual([10, 50]);
});

test("the window is read again as the authority asks, between a minute and a day", () => {
  const waits = [0, 1000, HOUR, 7 * DAY].map((asked) => windowCheckDelay(asked, lasting(90)));
  expect(waits).toEqual([6 * HOUR, 60_000, HOUR, DAY]);
});

test("the first hour has no more than five tries, and the wait is bounded", () => {
  const waits = [1, 2, 3, 4, 5].map((failures) => retryDelay(failures, undefined));
  expect(waits.reduce((sum, wait) => sum + wait)).toBeGreaterThan(HOUR);
  expect(retryDelay(10_000, lasting(90))).toBe(6 * HOUR);
  expect(retryDelay(10_000, lasting(1))).toBe(1.2 * HOUR);
});
