import { afterEach, beforeEach, expect, jest, test } from "bun:test";
import { PendingCheck } from "../../src/redirect/check/pending-check.ts";
import { Search } from "../../src/redirect/check/search.ts";
import { nodesWith } from "../support/pools.ts";

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

const FAILBACK = { index: "failback" };
const SILENT = {};

/**
 * Runs a search on a fake clock, a millisecond at a time. Each mirror is a remembered finding, or `{ finding, after }` for
 * one that has to be asked. Gives the mirror's number, when it was chosen, and when each was asked.
 */
async function search(mirrors, { failback, lastResorts = [], deadline = 5000 } = {}) {
  let now = 0;
  const nodes = nodesWith(mirrors.map(() => ({}))).map((node, index) => Object.assign(node, { index }));
  const asked = [];
  const look = ({ index }) => {
    const mirror = mirrors[index];
    if (typeof mirror === "string") return { finding: mirror };
    const {
      finding,
      after,
      isQueued,
      comparingAfter,
      silenceMs = 300,
      lastAnswerAt = Number.NEGATIVE_INFINITY,
    } = mirror;
    const check = new PendingCheck(now, silenceMs, { lastAnswerAt });
    asked.push(now);
    if (!isQueued) check.markSent(now);
    if (comparingAfter) setTimeout(() => Object.assign(check, { stage: "comparing" }), comparingAfter);
    if (finding) setTimeout(() => check.settle({ finding }), after);
    return check;
  };
  const plan = { look, failback, deadline, clock: () => now, candidates: nodes.values() };
  const outcome = new Search({ ...plan, lastResorts: new Set(lastResorts.map((index) => nodes[index])) }).run();
  if (!(outcome instanceof Promise)) return { to: outcome?.index, at: "once", asked };
  let result;
  outcome.then((source) => {
    result = { to: source?.index, at: now, asked };
  });
  while (!result && now <= deadline) {
    now++;
    jest.advanceTimersByTime(1);
    for (let turn = 0; turn < 10; turn++) await undefined;
  }
  return result;
}

const has = (after) => ({ finding: "has", after });
const lacks = (after) => ({ finding: "lacks", after });

test("remembered answers decide at once", async () => {
  expect(await search(["lacks", "failed", "has", has(1)])).toEqual({ to: 2, at: "once", asked: [] });
  expect(await search(["lacks"], { failback: FAILBACK })).toEqual({ to: "failback", at: "once", asked: [] });
  expect(await search(["lacks"])).toEqual({ to: undefined, at: "once", asked: [] });
});

test("mirrors are asked one by one, and two at a time from the third miss", async () => {
  const mirrors = [lacks(10), lacks(10), lacks(10), lacks(50), has(20), has(1)];
  expect(await search(mirrors)).toEqual({ to: 4, at: 50, asked: [0, 10, 20, 30, 30] });
});

test("after 300 ms of silence the next is asked too, and the first to have the file wins", async () => {
  expect(await search([has(299), has(1)])).toEqual({ to: 0, at: 299, asked: [0] });
  expect(await search([SILENT, has(5)])).toEqual({ to: 1, at: 305, asked: [0, 300] });
  expect(await search([has(320), has(50)])).toEqual({ to: 0, at: 320, asked: [0, 300] });
});

test("a silent mirror gets a second before a last resort or the failback, and else until the deadline", async () => {
  expect(await search([SILENT, has(5)], { lastResorts: [1] })).toMatchObject({ to: 1, at: 1005 });
  expect(await search([lacks(10), has(5)], { lastResorts: [1] })).toMatchObject({ to: 1, at: 15 });
  expect(await search([SILENT], { failback: FAILBACK })).toMatchObject({ to: "failback", at: 1000 });
  expect(await search([SILENT], { deadline: 2000 })).toMatchObject({ to: undefined, at: 2000 });
});

test("a mirror that has answered is not passed over while the reference is asked", async () => {
  expect(await search([{ ...has(900), comparingAfter: 10 }, has(1)])).toEqual({ to: 0, at: 900, asked: [0] });
  expect(await search([{ comparingAfter: 10 }], { deadline: 500 })).toMatchObject({ to: 0, at: 500 });
});

test("a mirror that could not be asked beats the failback, unless another lacks the file or its queue is stuck", async () => {
  const skipped = { finding: "skipped", after: 5, isQueued: true, lastAnswerAt: 0 };
  expect((await search([skipped], { failback: FAILBACK })).to).toBe(0);
  expect((await search([skipped, "has"], { failback: FAILBACK })).to).toBe(1);
  expect((await search([skipped, "lacks"], { failback: FAILBACK })).to).toBe("failback");
  expect((await search([skipped, "lacks"])).to).toBe(0);
  expect((await search([{ isQueued: true }], { failback: FAILBACK })).to).toBe("failback");
});

test("a mirror that answers others, and whose check went out too late, is a better guess than 404", async () => {
  expect(await search([lacks(100), { ...has(250), lastAnswerAt: 0 }], { deadline: 200 })).toMatchObject({
    to: 1,
    at: 200,
  });
});

test("a mirror that is usually slow gets its own time, before another mirror and before the failback", async () => {
  const slow = (mirror) => ({ ...mirror, silenceMs: 2400 });
  expect(await search([slow(has(1200)), has(1)])).toEqual({ to: 0, at: 1200, asked: [0] });
  expect(await search([slow(SILENT), has(5)])).toMatchObject({ to: 1, at: 2405 });
  expect(await search([slow(has(1200))], { failback: FAILBACK })).toMatchObject({ to: 0, at: 1200 });
});

test("a mirror that limits our requests is a better guess than 404, and a worse one than a mirror that has the file", async () => {
  for (const limited of ["limited", { finding: "limited", after: 5 }]) {
    expect((await search([limited, "lacks"])).to).toBe(0);
    expect((await search([limited, has(5)])).to).toBe(1);
    expect((await search([limited], { failback: FAILBACK })).to).toBe(0);
    expect((await search([limited, "lacks"], { failback: FAILBACK })).to).toBe("failback");
  }
});
