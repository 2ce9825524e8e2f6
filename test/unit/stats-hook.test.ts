// The hook on a simulated clock, so that outages of minutes take no time.
import { afterEach, beforeEach, expect, jest, test } from "bun:test";
import { UpstreamFailure } from "../../src/http/upstream.ts";
import { StatsHook } from "../../src/stats/hook/hook.ts";
import { rlbStats } from "../support/rlb-stats.ts";
import { seeded } from "../support/wait.ts";

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

const STEP_MS = 10;
const REFUSED = new UpstreamFailure("refused", "connection refused", false);

/** `fault` may answer in the receiver's place. A POST takes 10 to 30 ms, so those open together overtake each other. */
function simulate({ fault = () => undefined, statsBatch = 1, receiver = rlbStats(), seed = 1 } = {}) {
  const random = seeded(seed);
  const world = { now: 0, posts: 0, added: [], warnings: [], receiver };
  const send = ({ body }) => {
    world.posts++;
    const { promise: result, resolve } = Promise.withResolvers();
    const answer = () => {
      const status = fault(String(body), world.now) ?? receiver.insert(String(body), world.now);
      resolve(status instanceof UpstreamFailure ? status : { status, headers: [], body: { whole: "" } });
    };
    setTimeout(answer, 10 + random() * 20);
    return { result };
  };
  const hook = new StatsHook({
    live: { current: { stats: "http://receiver.test/api/insert", statsBatch } },
    upstream: { send },
    log: { warn: (message) => world.warnings.push(message) },
    clock: () => world.now,
    wallClock: () => Date.UTC(2026, 0, 1) + world.now,
    random,
  });
  /** Lets time pass, with `rate` redirects a second. */
  world.run = async (seconds, rate = 0, nameOf = (index) => `${index}.mp3`) => {
    for (let step = 0, added = 0; step < (seconds * 1000) / STEP_MS; step++) {
      for (; added < (rate * (step + 1) * STEP_MS) / 1000 - 1e-6; added++) {
        world.added.push(nameOf(world.added.length));
        hook.add({ from_ip: "192.0.2.1", file_name: world.added.at(-1), dest: "m.test" });
      }
      world.now += STEP_MS;
      jest.advanceTimersByTime(STEP_MS);
      for (let turn = 0; turn < 4; turn++) await undefined;
    }
  };
  world.lost = () => [...new Set(world.added).difference(new Set(receiver.files()))];
  world.refused = () => hook.metrics()[0].samples.find(({ labels }) => labels.result === "refused").value;
  return world;
}

test.each([
  ["refuses connections", REFUSED],
  ["answers 500", 500],
  ["answers 502", 502],
  ["answers 503", 503],
  ["answers 429", 429],
])("when rlb-stats %s for two minutes, it still stores every record, once", async (_, answer) => {
  const world = simulate({ fault: (_body, now) => (now > 30_000 && now < 150_000 ? answer : undefined) });
  await world.run(150, 10);
  expect(world.posts).toBeLessThan(300 + 50);
  await world.run(40, 10);
  await world.run(1);
  expect(world.receiver.files().sort()).toEqual(world.added.sort());
  expect(world.receiver.limited).toBeLessThan(40);
});

test.each([1, 2, 3, 4, 5])("a quiet site loses nothing to an outage that answers 500 (seed %d)", async (seed) => {
  const world = simulate({
    seed,
    fault: (_body, now) => (now > 30_000 && now < 200_000 + seed * 1700 ? 500 : undefined),
  });
  await world.run(250, 0.04);
  expect([world.added.length, world.lost()]).toEqual([10, []]);
});

test("a backlog goes out near the receiver's limit, and few POSTs get 429", async () => {
  const world = simulate();
  await world.run(10, 1000);
  await world.run(97);
  expect(world.lost()).toEqual([]);
  expect(world.receiver.limited).toBeLessThan(100);
});

test("one stray 429 does not slow a quick receiver for good", async () => {
  const files = [];
  const receiver = { insert: (body) => files.push(JSON.parse(body).file_name) && 200, files: () => files };
  const world = simulate({ receiver, fault: (body, now) => (now < 100 && body.includes('"1.mp3') ? 429 : undefined) });
  await world.run(120, 200);
  await world.run(1);
  expect(world.lost()).toEqual([]);
});

test.each([
  ["500", 500, 5, 100],
  ["500, alone in its minute", 500, 1 / 60, 3],
  ["500, one in ten", 500, 10, 10],
  ["503", 503, 5, 100],
  ["a reset", new UpstreamFailure("broken", "connection reset", true), 5, 100],
])("a record that always gets %s is given up, and no other is lost", async (_, answer, rate, every) => {
  const world = simulate({ fault: (body) => (body.includes("poison") ? answer : undefined) });
  await world.run(180, rate, (index) => (index % every === 1 ? `poison${index}` : `${index}.mp3`));
  await world.run(60, rate);
  await world.run(1);
  const poison = world.added.filter((name) => name.startsWith("poison"));
  expect([world.lost(), world.refused()]).toEqual([poison, poison.length]);
  expect(world.warnings).toContainEqual(expect.stringContaining("keeps failing"));
});

test("two minutes in a row with nothing but a failing record do not hold the rest for ever", async () => {
  const world = simulate({ fault: (body) => (body.includes("poison") ? 500 : undefined) });
  await world.run(240, 1 / 60, (index) => (index < 2 ? `poison${index}` : `${index}.mp3`));
  expect(world.lost()).toEqual(["poison0", "poison1"]);
});

test("a failing record does not take its batch with it", async () => {
  const files = [];
  const insert = (body) =>
    files.push(
      ...body
        .trim()
        .split("\n")
        .map((line) => JSON.parse(line).file_name),
    ) && 200;
  const receiver = { insert, files: () => files };
  const world = simulate({ statsBatch: 500, receiver, fault: (body) => (body.includes("poison") ? 500 : undefined) });
  await world.run(90, 200, (index) => (index === 11_900 ? "poison" : `${index}.mp3`));
  await world.run(2);
  expect([world.lost(), files.length]).toEqual([["poison"], world.added.length - 1]);
});
