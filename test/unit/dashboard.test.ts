import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { CounterHistory } from "../../src/admin/dashboard/page/history.js";
import { Baselines } from "../../src/admin/dashboard/shares.ts";

const at = (seconds) => new Date(seconds * 1000).toISOString();

const overview = (seconds, rest) => ({ now: at(seconds), started_at: at(0), ...rest });

test("the page's share of requests is of recent ones once there are 20, and until then of all", () => {
  const history = new CounterHistory();
  history.add(overview(1, { totals: { requests: 100, failbacks: 50 } }));
  history.add(overview(3, { totals: { requests: 110, failbacks: 55 } }));
  expect(history.share("failbacks")).toEqual({ value: 0.5, of: 110, isRecent: false });
  history.add(overview(5, { totals: { requests: 120, failbacks: 55 } }));
  expect(history.share("failbacks")).toEqual({ value: 0.25, of: 20, isRecent: true });
  expect(history.rates("failbacks")).toEqual([2.5, 2.5, 0]);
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
