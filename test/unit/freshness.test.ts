import { expect, test } from "bun:test";
import { isIndex } from "../../src/redirect/freshness/index-files.ts";
import { judge } from "../../src/redirect/freshness/judge.ts";
import { Timeline } from "../../src/redirect/freshness/timeline.ts";
import { parseTrace } from "../../src/redirect/freshness/trace.ts";
import { poolWith } from "../support/pools.ts";

const NOON = Date.UTC(2026, 0, 5, 12);
const HOUR = 3_600_000;
const parse = (text, encoding) => parseTrace(Buffer.from(text, encoding), NOON);

test.each([
  ["1767614400\n"],
  ["\uFEFF 1767614400 mirror.test\r\n"],
  ["1767614400.0"],
  ["\uFEFF1767614400\r\n", "utf16le"],
  ["Mon Jan  5 12:00:00 UTC 2026\n"],
  [
    "Mon Jan  5 11:00:00 UTC 2026\nDate: Mon, 05 Jan 2026 13:00:00 +0100\nDate-Started: Mon, 05 Jan 2026 09:00:00 +0000\n",
  ],
  "Mon Jan  5 12:00:00 PM UTC 2026",
  "Mon 05 Jan 2026 12:00:00 PM UTC",
  ["Origin: Test\r\nDate: Mon, 5 Jan 2026 12:00:00 UTC\r\n"],
])("the trace %j is of noon", (...text) => {
  expect(parse(...text)).toEqual({ id: String(NOON), time: NOON });
});

test("any other trace is only equal to another or not, and a bad one has a reason", () => {
  const [first, same, other] = ["<repomd>1</repomd>", "<repomd>1</repomd>", "1767614400abc"].map((text) => parse(text));
  expect([first.time, other.time, first.id === same.id, first.id === other.id]).toEqual([
    undefined,
    undefined,
    true,
    false,
  ]);
  expect(
    [" \n", "<!DOCTYPE html>", "1767618000", "1767614400000", "x".repeat(2 ** 20 + 1)].map((text) => parse(text)),
  ).toEqual([
    "it is empty",
    "it is an HTML page",
    "its time is in the future",
    "its time is in the future",
    "it is larger than 1 MiB",
  ]);
});

const dated = (hour) => ({ id: `${hour}`, time: hour * HOUR });
const opaque = (id) => ({ id, time: undefined });

/** An origin that takes each `[trace, hour]` in turn. Gives the lag in hours of a mirror, at an hour. */
function originThrough(...states) {
  const timeline = new Timeline();
  for (const [trace, hour] of states) timeline.advance(trace, hour * HOUR);
  const origin = { trace: states.at(-1)[0], timeline };
  return (trace, hour, { fault, before } = {}) => {
    const { isCurrent, behindSince, isTooFarBehind } = judge({ trace, fault }, origin, before, 12 * HOUR, hour * HOUR);
    return isCurrent ? "current" : [behindSince === undefined ? undefined : hour - behindSince / HOUR, isTooFarBehind];
  };
}

test("lag counts from when the origin was first seen to move on, so a quiet origin ages nobody", () => {
  const lag = originThrough([dated(0), 500], [dated(900), 901], [dated(910), 911]);
  expect(lag(dated(910), 2000)).toBe("current");
  expect([lag(dated(0), 912), lag(dated(0), 914), lag(dated(900), 914)]).toEqual([
    [11, false],
    [13, true],
    [3, false],
  ]);
  // A state between two that were seen, and one ahead of the last.
  expect([lag(dated(905), 914), lag(dated(912), 914)]).toEqual([
    [3, false],
    [undefined, false],
  ]);
});

test("a mirror that is behind at start-up lags by the difference of the times, or else from then on", () => {
  expect(originThrough([dated(200), 500])(dated(32), 501)).toEqual([169, true]);
  const lag = originThrough([opaque("new"), 500]);
  expect(lag(opaque("old"), 501)).toEqual([0, false]);
  expect(lag(opaque("old"), 520, { before: { behindSince: 501 * HOUR } })).toEqual([19, true]);
});

test("a mirror whose trace cannot be read is not current, and ages from its last good one", () => {
  const lag = originThrough([dated(1), 1], [dated(5), 5]);
  const fault = "status 404";
  expect([lag(dated(5), 99, { fault }), lag(dated(1), 99, { fault }), lag(undefined, 99, { fault })]).toEqual([
    [undefined, false],
    [94, true],
    [undefined, false],
  ]);
});

test("with no reference the newest mirror is current, and no single odd one decides for the rest", () => {
  const timeline = new Timeline();
  const newest = (...pairs) => {
    const trace = timeline.newestAmong(pairs.map(([trace, previous]) => ({ trace, previous })));
    timeline.advance(trace, 0);
    return trace.id;
  };
  const [a, b, old] = ["a", "b", "old"].map(opaque);
  expect(newest([old], [a], [a], [dated(1)])).toBe("a");
  expect(newest([opaque("less old"), old], [a], [a])).toBe("a");
  expect(newest([old], [b, a], [a])).toBe("b");
  expect(newest([a, old], [a, b], [b, a])).toBe("b");
  expect(newest([dated(1)], [dated(3)], [old])).toBe("3");
});

test("index files are known by name in any folder, however the path is spelled", () => {
  const { options } = poolWith([]);
  const indexes = [
    "/InRelease",
    "/dists/a/Release.gpg?x=1",
    "//dists//a/./Packages.xz",
    "/repodata/repomd%2Exml.asc",
    "/core/os/core.db.sig",
    "/.hidden/Contents-all.gz",
  ];
  const others = [
    "/pool/Release.deb",
    "/Packages/a.rpm",
    "/by-hash/SHA256/ab",
    "/a.pkg.tar.zst.sig",
    "/a?f=/Release",
    "/",
  ];
  expect([...indexes, ...others].filter((target) => isIndex(options, target))).toEqual(indexes);
  const own = { indexPaths: ["/dists/**", "*.{json,ini}"] };
  expect(["/dists/a/b", "/x/a.ini", "/x/dists/a", "/Release"].map((target) => isIndex(own, target))).toEqual([
    true,
    true,
    false,
    false,
  ]);
});

test("an opaque trace whose file is older than the one before, or has lost its date, is no step forward", () => {
  const previous = { ...opaque("now"), modified: 5 };
  const timeline = new Timeline();
  timeline.advance(previous, 0);
  const newest = (modified) =>
    timeline.newestAmong([{ trace: { ...opaque("other"), modified }, previous }, { trace: previous }]).id;
  expect([4, undefined, 6].map(newest)).toEqual(["now", "now", "other"]);
});
