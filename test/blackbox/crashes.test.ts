import { afterEach, expect, test } from "bun:test";
import { proxyChaos, replicateChaos } from "../support/chaos.ts";
import { cleanUp } from "../support/cleanup.ts";
import { findFaults } from "../support/ledger.ts";
import { testWith } from "../support/programs.ts";

afterEach(cleanUp);

test("proxy mode, killed under load, delivers all that it acknowledged, in order, with one repeat a kill at most", async () => {
  const { faults, acknowledged } = await proxyChaos({ seed: 1, kills: 10 });
  expect(faults).toEqual([]);
  expect(acknowledged).toBeGreaterThan(100);
}, 120_000);

test("with 8 in flight and large bodies, a kill repeats 8 at most, each path keeps its order, and no file stays", async () => {
  const { faults, repeats } = await proxyChaos({ seed: 4, kills: 6, width: 8, large: true });
  expect(faults).toEqual([]);
  // More than serial delivery could repeat, or the kills proved nothing.
  expect(repeats).toBeGreaterThan(6);
}, 120_000);

testWith("nats-server")(
  "so it is with 8 in flight on NATS",
  async () => {
    const { faults, repeats } = await proxyChaos({ seed: 5, kills: 2, width: 8, onNats: true });
    expect(faults).toEqual([]);
    expect(repeats).toBeGreaterThan(2);
  },
  120_000,
);

test("three servers end identical after crashes, 503s, maintenance and kill -9 of Waypost", async () => {
  const { faults, states, writers, acknowledged } = await replicateChaos({ seed: 2, kills: 9 });
  expect(faults).toEqual([]);
  expect(acknowledged).toBeGreaterThan(100);
  expect(Object.keys(states[0].contents).length).toBeGreaterThan(5);

  // The same checker does catch a drop and a swap in this very run.
  const [first, second] = states.map(({ history }) => history);
  const [a, b] = writers.acknowledged.flat();
  const check = (tampered) => findFaults({ acknowledged: writers.acknowledged, histories: [first, tampered] });
  expect(check(second.filter((name) => name !== a))).toContain(`consumer 1: ${a} was acknowledged and never arrived`);
  expect(check(second.map((name) => ({ [a]: b, [b]: a })[name] ?? name)).join()).toContain("order differs");
}, 120_000);
