import { expect, test } from "bun:test";
import { UpstreamFailure } from "../../src/http/upstream.ts";
import { CacheEntry } from "../../src/redirect/check/answer-cache.ts";
import { comparedWith, comparedWithLastSize } from "../../src/redirect/check/comparison.ts";
import { observe } from "../../src/redirect/check/observed-size.ts";
import { verdictOn } from "../../src/redirect/check/verdict.ts";

function judged(status, headers = {}, target = "/a.mp3") {
  const response = { status, headers: Object.entries(headers).flat() };
  const { finding, length } = verdictOn({ response, url: `http://m.test${target}` }, target);
  return [finding, length];
}

test.each([
  [200, { "Content-Length": "5" }, "has", 5],
  [200, {}, "has", undefined],
  [200, { "Content-Length": "5", "Content-Encoding": "gzip" }, "has", undefined],
  [206, { "Content-Length": "1", "Content-Range": "bytes 0-0/77" }, "has", 77],
  [206, { "Content-Range": "bytes 0-0/*" }, "has", undefined],
  [416, {}, "has", 0],
  [200, { "Content-Type": "text/html" }, "lacks", undefined],
  [404, {}, "lacks", undefined],
  [429, {}, "limited", undefined],
  [503, { "Retry-After": "5" }, "limited", undefined],
  [503, {}, "failed", undefined],
  [206, { "Content-Range": "bytes 0-0/77", "Content-Encoding": "gzip" }, "has", 77],
  [408, {}, "failed", undefined],
  [500, {}, "failed", undefined],
])("status %d with %j means %s", (status, headers, ...expected) => {
  expect(judged(status, headers)).toEqual(expected);
});

test("a fault of this machine is no failure of the mirror", () => {
  const finding = (kind) => verdictOn({ reason: "", failure: new UpstreamFailure(kind, "", false) }, "/a").finding;
  expect([finding("local"), finding("refused")]).toEqual(["skipped", "failed"]);
});

const has = (length) => ({ finding: "has", reason: "status 200", length });

test("only a size that differs counts against a copy, and no answer makes the verdict provisional", () => {
  expect(comparedWith(has(5), has(5))).toEqual(has(5));
  expect(comparedWith(has(2), has(5))).toMatchObject({ finding: "lacks", differs: true });
  const others = [has(undefined), { finding: "lacks" }, { finding: "failed" }, undefined];
  expect(
    others.map((original) => comparedWith(has(2), original)).map((each) => [each.finding, each.provisional]),
  ).toEqual([
    ["has", undefined],
    ["has", undefined],
    ["has", true],
    ["has", true],
  ]);
});

test("the last size of a reference that is down keeps out a copy only with support", () => {
  const original = observe(observe(undefined, 5, 10), 5, 20);
  const isOut = (bytes, firstAt, others) =>
    comparedWithLastSize(observe(undefined, bytes, firstAt), original, others) !== undefined;
  expect(isOut(5, 15, [])).toBe(false);
  // It was already wrong while the reference answered.
  expect([isOut(9, 15, []), isOut(9, 15, [5]), isOut(9, 15, [9])]).toEqual([true, true, false]);
  // It has changed since.
  expect([isOut(9, 25, [5]), isOut(2, 25, [5]), isOut(2, 25, [undefined])]).toEqual([false, true, false]);
});

test("an answer is believed for its lifetime, and renewed in the last quarter", () => {
  const [source, lifetimes] = [{ since: 1 }, { checkTtl: 1000, missTtl: 100, checkStale: 0 }];
  const span = (verdict) => {
    const entry = new CacheEntry();
    entry.remember(verdict, source, 0, 40);
    let now = 40;
    while (entry.believed(source, lifetimes, now)) now++;
    return [entry.renewAt(lifetimes), now, entry.believed({ since: 2 }, lifetimes, 41) !== undefined];
  };
  expect(span(has(5))).toEqual([750, 1000, true]);
  expect(span({ ...has(5), provisional: true })).toEqual([75, 100, true]);
  // It counts from the answer, and ends when the mirror goes down or comes back.
  expect(span({ finding: "lacks" })).toEqual([115, 140, false]);
});

test("a page stands for a missing file only where the reference has none, and the sizes differ", () => {
  const page = (length) => ({ ...has(length), isHtml: true });
  const pairs = [
    [page(undefined), has(5)],
    [page(9), has(undefined)],
    [page(5), has(5)],
    [page(undefined), page(5)],
  ];
  expect(pairs.map((pair) => comparedWith(...pair).finding)).toEqual(["lacks", "lacks", "has", "has"]);
});

test("the last answer stands in for a mirror that limits our requests, for up to an hour", () => {
  const [entry, source, limited] = [new CacheEntry(), { since: 1, role: "node" }, { finding: "limited" }];
  expect(entry.remember(limited, source, 0, 0).finding).toBe("limited");
  entry.remember(has(5), source, 10, 10);
  const findings = [60_000, 3_600_009, 3_600_010].map((now) => entry.remember(limited, source, now, now).finding);
  expect(findings).toEqual(["has", "has", "limited"]);
});

test("--check-stale lengthens the life of an answer, but not of a failure", () => {
  const [source, lifetimes] = [{ since: 1 }, { checkTtl: 1000, missTtl: 100, checkStale: 5000 }];
  const isBelieved = (finding, now, staleMisses) => {
    const entry = new CacheEntry();
    entry.remember({ finding }, source, 0, 0);
    return entry.believed(source, lifetimes, now, staleMisses) !== undefined;
  };
  expect([isBelieved("has", 5999, false), isBelieved("has", 6000, true)]).toEqual([true, false]);
  expect([isBelieved("lacks", 5099, true), isBelieved("lacks", 100, false)]).toEqual([true, false]);
  expect(isBelieved("failed", 100, true)).toBe(false);
});
