import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { CounterHistory } from "../../src/admin/dashboard/page/history.js";
import { findProblems } from "../../src/admin/dashboard/page/problems.js";
import { Baselines } from "../../src/admin/dashboard/shares.ts";

const at = (seconds) => new Date(seconds * 1000).toISOString();

/** An overview `seconds` after the start, with a node for each count of `requests`. */
function overview(seconds, { requests = [0, 0], shares = [0.5, 0.5], failbacks = 0, ...rest } = {}) {
  const nodes = requests.map((count, index) => ({
    server: `http://${index}.test`,
    active: true,
    health: "up",
    serving: true,
    requests: count,
    share: shares[index],
  }));
  const services = [{ name: "audio", nodes, failbacks, unserved: 0 }];
  return { mode: "redirect", now: at(seconds), started_at: at(0), services, totals: {}, queue: null, ...rest };
}

function problemsAfter(...overviews) {
  const history = new CounterHistory();
  for (const each of overviews) history.add(each);
  return findProblems(overviews.at(-1), history).map(({ level, title }) => `${level}: ${title}`);
}

test("a failback rate is high from a tenth of 20 requests, and recent requests outvote older ones", () => {
  const high = ["warn: High failback rate in audio"];
  expect(problemsAfter(overview(9, { failbacks: 19 }))).toEqual([]);
  expect(problemsAfter(overview(9, { requests: [10, 9], failbacks: 2 }))).toEqual([]);
  expect(problemsAfter(overview(9, { requests: [9, 9], failbacks: 2 }))).toEqual(high);
  expect(problemsAfter(overview(9, { failbacks: 99 }), overview(11, { requests: [20, 0], failbacks: 99 }))).toEqual([]);
  const busy = { requests: [9000, 9000] };
  expect(problemsAfter(overview(9, busy), overview(11, { ...busy, failbacks: 20 }))).toEqual(high);
});

test("dropped stats are a problem for five minutes after the count grows, and then a note", () => {
  const lost = (seconds, stats_lost) => overview(seconds, { totals: { stats_lost } });
  expect(problemsAfter(lost(1, 5))).toEqual(["past: Stats were dropped"]);
  expect(problemsAfter(lost(1, 5), lost(3, 6), lost(300, 6))).toEqual(["warn: Stats were dropped"]);
  expect(problemsAfter(lost(1, 5), lost(3, 6), lost(304, 6))).toEqual(["past: Stats were dropped"]);
});

test("a queue that cannot be read is one problem, named for its cause", () => {
  const broken = { mode: "proxy", queue: "no answer" };
  expect(problemsAfter(overview(1, broken))).toEqual(["bad: The queue cannot be read"]);
  expect(problemsAfter(overview(1, { ...broken, nats_down: true }))).toEqual(["bad: NATS is unreachable"]);
});

test("a rate starts afresh after a restart", () => {
  const history = new CounterHistory();
  history.add(overview(1, { totals: { requests: 100 } }));
  history.add(overview(3, { totals: { requests: 110 } }));
  expect(history.perSecond("requests")).toBe(5);
  history.add(overview(5, { totals: { requests: 500 }, started_at: at(4) }));
  expect(history.perSecond("requests")).toBeUndefined();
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
