import { expect, test } from "bun:test";
import fc from "fast-check";
import { ANYONE } from "../../src/redirect/client.ts";
import { activeRules, select } from "../../src/redirect/select/select.ts";
import { reasonsFor, Selection } from "../../src/redirect/select/selection.ts";
import { poolWith } from "../support/pools.ts";
import { seeded } from "../support/wait.ts";

const RUNS = { seed: 1, numRuns: 300 };
const PRIORITIES = [1, 2, 50, 0, -1, -7];
const PLACES = [
  { country: "DE", continent: "EU" },
  { country: "FR", continent: "EU" },
  { country: "US", continent: "NA" },
];

const maybe = (...values) => fc.constantFrom(undefined, ...values);
const node = fc.record({
  tls: fc.boolean(),
  priority: fc.constantFrom(...PRIORITIES),
  maintenance: fc.constantFrom(false, false, false, true),
  networks: maybe(["10.0.0.0/8"], ["10.1.0.0/16"], ["2001:db8::/32"]),
  country: maybe(["DE"], ["FR", "US"]),
  continent: maybe(["NA"]),
  location: maybe([52, 13], [48, 2], [40, -74]),
});
const oddNode = fc.record({
  plain: node,
  freshness: maybe(
    { isCurrent: true },
    { isCurrent: false, behindSince: 9 },
    { isCurrent: false, behindSince: 5, isTooFarBehind: true },
  ),
  exclusive: fc.boolean(),
  except: maybe(["FR"], ["10.2.0.0/16", "US"]),
  facts: fc.record({ honoursRanges: fc.boolean(), stepsDown: fc.boolean(), ipv6: fc.boolean() }, { requiredKeys: [] }),
});
const withServer = ({ tls, ...own }, index) => ({ ...own, server: `http${tls ? "s" : ""}://m${index}.test` });
const pools = fc.array(node, { maxLength: 12 }).map((rows) => poolWith(rows.map(withServer)));
/** Pools on which every rule has a bearing. */
const oddPools = fc.array(oddNode, { maxLength: 12 }).map((rows) => {
  const settings = rows.map(({ plain, exclusive, except }, index) =>
    withServer({ ...plain, exclusive, except }, index),
  );
  const pool = poolWith(settings, { matchIpVersion: true });
  for (const [index, { facts, freshness }] of rows.entries()) {
    pool.nodes[index].freshness = freshness;
    for (const fact of Object.entries(facts)) pool.nodes[index].facts.learn(...fact, { strength: 0, until: 1 });
  }
  return pool;
});
const client = fc.record({
  address: fc.constantFrom("", "10.1.0.1", "10.2.0.1", "192.0.2.1", "2001:db8::1", "2001:db9::1"),
  secure: fc.boolean(),
  place: maybe(...PLACES),
  coordinates: maybe([50, 8], [42, -71]),
  sendsRange: fc.boolean(),
  isApt: fc.boolean(),
});

const layoutOf = ({ groups, lastResorts }) => [
  groups.map(({ nodes }) => nodes.map(({ index }) => index)),
  [...lastResorts].map(({ index }) => index),
];

test("candidates name each serving node once: HTTPS first for an HTTPS client, then by priority", () => {
  const property = fc.property(pools, client, fc.nat(), (pool, asker, seed) => {
    const serving = pool.nodes.filter((each) => each.serving);
    const listed = [...select(pool, asker, "/a").candidates(seeded(seed))];
    const place = ({ origin, config }) =>
      (asker.secure && !origin.secure ? 100 : 0) + PRIORITIES.indexOf(config.priority);
    expect(new Set(listed)).toEqual(new Set(serving));
    expect(listed.map(place)).toEqual(serving.map(place).sort((a, b) => a - b));
  });
  fc.assert(property, RUNS);
});

test("a selection that is shared among requests is the one that each would get alone", () => {
  const property = fc.property(oddPools, fc.array(client, { minLength: 20, maxLength: 40 }), (pool, clients) => {
    for (const [index, asker] of clients.entries()) {
      const target = ["/a", "/Release", ""][index % 3];
      const alone = new Selection(activeRules(pool), { pool, client: asker, target });
      expect(layoutOf(select(pool, asker, target))).toEqual(layoutOf(alone));
    }
  });
  fc.assert(property, { ...RUNS, numRuns: 100 });
});

test("every node outside the best group has a reason", () => {
  const property = fc.property(oddPools, client, (pool, asker) => {
    const selection = select(pool, asker, "/a");
    const reasons = reasonsFor(selection.rules, { pool, client: asker, target: "/a" });
    const best = selection.groups[0]?.nodes ?? [];
    for (const each of pool.nodes) {
      const reason = reasons.whyNot(each) ?? reasons.whyBehind(each, best[0]);
      expect(reason === undefined).toBe(best.includes(each));
    }
  });
  fc.assert(property, RUNS);
});

test("a selection is made once, and again when the pool changes", () => {
  const pool = poolWith([{}, {}], { fall: 1 });
  const before = select(pool, ANYONE, "/a");
  expect(select(pool, { ...ANYONE, address: "192.0.2.1" }, "/b")).toBe(before);
  pool.reportPing(pool.nodes[0], { ok: false, reason: "status 500" });
  expect(layoutOf(select(pool, ANYONE, "/a"))[0]).toEqual([[1]]);
});
