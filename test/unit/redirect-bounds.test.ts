import { expect, test } from "bun:test";
import { RecentMap } from "../../src/base/recent-map.ts";
import { UpstreamFailure } from "../../src/http/upstream.ts";

import { HostLimiter } from "../../src/redirect/check/host-limiter.ts";
import { StatsHook } from "../../src/stats/hook/hook.ts";

test("a cache stays within its capacity, and keeps what is in use", () => {
  const map = new RecentMap(1000, (key) => key.length);
  map.set("hot", 1);
  for (let index = 0; index < 5000; index++) {
    map.set(`name-${index}`, index);
    expect(map.get("hot")).toBe(1);
    expect([...map.entries()].reduce((cost, [key]) => cost + key.length, 0)).toBeLessThanOrEqual(1000);
  }
});

test("a host limiter lets 16 checks through and 1,024 wait, the newest first, pushing out the oldest", async () => {
  const limiter = new HostLimiter();
  const [entered, skipped] = [[], []];
  for (let index = 0; index < 1100; index++) limiter.enter().then((isIn) => (isIn ? entered : skipped).push(index));
  limiter.leave();
  await Promise.resolve();
  expect([entered.length, entered.at(-1)]).toEqual([17, 1099]);
  expect([skipped.length, skipped[0]]).toEqual([1100 - 16 - 1024, 16]);
});

test("the stats hook holds 100,000 records, and counts the rest as dropped with one warning", async () => {
  const { promise: result, resolve } = Promise.withResolvers();
  const warnings = [];
  const live = { current: { stats: "http://receiver.test/", statsBatch: 1000 } };
  const [upstream, log] = [{ send: () => ({ result }) }, { warn: (message) => warnings.push(message) }];
  const hook = new StatsHook({ live, upstream, log, clock: () => 0, wallClock: () => 0, random: Math.random });
  for (let index = 0; index < 100_500; index++) hook.add({ file_name: "a.mp3" });
  const [records, buffered] = hook.metrics();
  expect(buffered.samples[0].value).toBe(100_000);
  expect(records.samples).toContainEqual({ labels: { result: "dropped" }, value: 500 });
  expect(warnings).toEqual([expect.stringContaining("buffer is full")]);

  live.current = { statsBatch: 1000 };
  resolve(new UpstreamFailure("refused", "connection refused", false));
  await hook.close();
  expect(hook.metrics()[1].samples[0].value).toBe(0);
});

test("a short queue of checks is served in order", async () => {
  const limiter = new HostLimiter();
  const order = [];
  await Promise.all(
    Array.from({ length: 100 }, async (_, index) => {
      await limiter.enter();
      order.push(index);
      limiter.leave();
    }),
  );
  expect(order).toEqual(Array.from({ length: 100 }, (_, index) => index));
});
