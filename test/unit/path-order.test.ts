import { afterEach, beforeEach, expect, jest, test } from "bun:test";
import { PathOrder } from "../../src/proxy/forward/path-order.ts";

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

async function advance(ms = 0) {
  for (let turn = 0; turn < 5; turn++) await Promise.resolve();
  jest.advanceTimersByTime(ms);
  for (let turn = 0; turn < 5; turn++) await Promise.resolve();
}

/** Writes for one path, all with a node. `fail` sends one towards the queue, and `turns` notes what each was told. */
function forwarding(count) {
  const order = new PathOrder();
  const writes = Array.from({ length: count }, () => order.enter("/a"));
  for (const write of writes) write.startForwarding();
  const turns = [];
  const fail = (index) => {
    writes[index].endForwarding(false);
    void writes[index].turnToQueue().then((mayQueue) => turns.push([index, mayQueue]));
  };
  return { order, writes, turns, fail };
}

test("writes are queued in their order of arrival, whatever the order in which they fail", async () => {
  const { turns, fail } = forwarding(3);
  fail(2);
  fail(1);
  await advance(9999);
  expect(turns).toEqual([]);
  fail(0);
  await advance();
  expect(turns).toEqual([0, 1, 2].map((index) => [index, true]));
});

test("a write is not queued once a node has accepted a later one", async () => {
  const { writes, turns, fail } = forwarding(2);
  fail(0);
  await advance();
  writes[1].endForwarding(true);
  writes[1].leave();
  await advance();
  expect(turns).toEqual([[0, false]]);
});

test("a write waits 10 s for an earlier one that hangs, which is then too late", async () => {
  const { turns, fail } = forwarding(2);
  fail(1);
  await advance(10_000);
  expect(turns).toEqual([[1, true]]);
  fail(0);
  await advance();
  expect(turns.at(-1)).toEqual([0, false]);
});

test("a new write must queue while another for its path is on its way there, and only then", async () => {
  const { order, writes, fail } = forwarding(1);
  const next = order.enter("/a");
  expect(next.mustQueue).toBe(false);
  fail(0);
  await advance();
  expect([next.mustQueue, order.enter("/b").mustQueue]).toEqual([true, false]);
  writes[0].leave();
  expect(next.mustQueue).toBe(false);
});
