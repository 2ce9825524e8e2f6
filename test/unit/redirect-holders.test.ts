import { expect, test } from "bun:test";
import fc from "fast-check";
import { NODE_DEFAULTS } from "../../src/config/node-fields.ts";
import { Pool } from "../../src/pool/pool.ts";
import { KnownHolders } from "../../src/redirect/check/known-holders.ts";

const NAMES = Array.from({ length: 40 }, (_, index) => `http://m${index}.test`);
const serviceOf = (servers) => ({
  name: "pod",
  options: {},
  nodes: servers.map((server) => ({ ...NODE_DEFAULTS, server })),
});

test("a node is a known holder only if it was noted, while that note holds and the pool is unchanged", () => {
  const note = fc.record({ node: fc.nat(NAMES.length - 1), lifetime: fc.integer({ min: 1, max: 10 }) });
  const reorder = fc.record({ order: fc.shuffledSubarray(NAMES, { minLength: NAMES.length }) });
  const steps = fc.array(fc.tuple(fc.nat(4), fc.oneof({ weight: 5, arbitrary: note }, reorder)), { size: "medium" });
  let vouched = 0;
  const property = fc.property(steps, (script) => {
    const pool = new Pool(serviceOf(NAMES), () => {});
    const holders = new KnownHolders();
    const believedUntil = new Map();
    let now = 0;
    for (const [wait, { node, lifetime, order }] of script) {
      if (order) {
        pool.update(serviceOf(order));
        believedUntil.clear();
      } else {
        holders.add(pool, pool.nodes[node], now, now + lifetime);
        believedUntil.set(pool.nodes[node], now + lifetime);
      }
      now += wait;
      for (const holder of pool.nodes.filter((candidate) => holders.has(pool, candidate, now))) {
        expect(believedUntil.get(holder)).toBeGreaterThan(now);
        vouched++;
      }
    }
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
  expect(vouched).toBeGreaterThan(100);
});
