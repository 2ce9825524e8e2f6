import { expect, test } from "bun:test";
import fc from "fast-check";
import { Group } from "../../src/pool/group.ts";
import { hashText } from "../../src/pool/hash.ts";
import { nodesWith } from "../support/pools.ts";
import { seeded } from "../support/wait.ts";

const RUNS = { seed: 1, numRuns: 25 };
const DRAWS = 10_000;
const weighted = fc
  .array(fc.oneof(fc.integer({ min: 1, max: 20 }), fc.constantFrom(0.5, 100)), { minLength: 2, maxLength: 7 })
  .map((weights) => nodesWith(weights.map((weight) => ({ weight }))));
const clientHash = (index) => hashText(`10.0.${index >> 8}.${index & 255}`);

function expectSharedByWeight(nodes, pick) {
  const picks = Map.groupBy(
    Array.from({ length: DRAWS }, (_, index) => pick(index)),
    (node) => node,
  );
  const total = nodes.reduce((sum, node) => sum + node.config.weight, 0);
  for (const node of nodes) {
    const share = node.config.weight / total;
    const deviation = Math.sqrt(DRAWS * share * (1 - share));
    expect(Math.abs((picks.get(node)?.length ?? 0) - DRAWS * share)).toBeLessThanOrEqual(4.5 * deviation);
  }
}

test("random and sticky picks follow the weights", () => {
  const random = seeded(1);
  const property = fc.property(weighted, (nodes) => {
    const group = new Group(nodes);
    expectSharedByWeight(nodes, () => group.pick(random));
    expectSharedByWeight(nodes, (index) => group.pick(clientHash(index)));
  });
  fc.assert(property, RUNS);
});

test("the share of a node that lacks a file goes to the others by weight", () => {
  const random = seeded(2);
  const property = fc.property(weighted, (nodes) => {
    const group = new Group(nodes);
    expectSharedByWeight(nodes.slice(1), () => group.rest(random, new Set()).find((node) => node !== nodes[0]));
  });
  fc.assert(property, { ...RUNS, numRuns: 10 });
});

test("a lost node moves only its own sticky clients, each to its second choice, in any order of listing", () => {
  const property = fc.property(weighted, fc.nat(), (nodes, client) => {
    const hash = clientHash(client);
    const [first, second] = new Group(nodes).rest(hash, new Set());
    for (const lost of nodes) {
      const rest = new Group(nodes.filter((node) => node !== lost).reverse());
      expect(rest.pick(hash)).toBe(lost === first ? second : first);
    }
  });
  fc.assert(property, { ...RUNS, numRuns: 500 });
});

test("sticky choices stay the same from release to release", () => {
  const group = new Group(nodesWith([{}, {}, { weight: 2 }]));
  expect(Array.from({ length: 24 }, (_, index) => group.pick(clientHash(index)).server[8]).join("")).toBe(
    "022202212200122221022200",
  );
});
