import { afterEach, expect, jest, setSystemTime, test } from "bun:test";
import fc from "fast-check";
import { loadObject } from "../../src/config/object.ts";
import { Pools } from "../../src/pool/pools.ts";
import { counter, gauge } from "../../src/stats/metrics.ts";
import { recentGrowth, withReading } from "../../src/status/history.ts";
import { nodeProblems } from "../../src/status/nodes.ts";
import { queueProblems, storageProblems } from "../../src/status/queue.ts";
import { ProblemTracker } from "../../src/status/tracker.ts";
import { nodesWith } from "../support/pools.ts";

afterEach(() => {
  jest.useRealTimers();
  setSystemTime();
});

const titles = (problems) => problems.map(({ level, title }) => `${level}: ${title}`);

/** A tracker of the service "audio", whose clock and metrics the test sets. */
function tracking(sources = []) {
  const { config } = loadObject({ ping: "off", services: { audio: [{ server: "http://a.test" }] } });
  const pools = new Pools();
  pools.apply(config.services);
  const world = { seconds: 0, metrics: [] };
  const clock = () => world.seconds * 1000;
  const metrics = async () => world.metrics;
  const tracker = new ProblemTracker({ live: { current: config }, pools, metrics, sources, clock });
  function set(seconds, { redirects = 0, failbacks = 0, dropped = 0 } = {}) {
    pools.nodes[0].requests = redirects;
    world.seconds = seconds;
    world.metrics = [
      counter("failbacks_served_total", "", [{ labels: { service: "audio" }, value: failbacks }]),
      counter("stats_records_total", "", [{ labels: { result: "dropped" }, value: dropped }]),
    ];
  }
  const statusAt = (...reading) => {
    set(...reading);
    return tracker.check();
  };
  return { tracker, world, set, statusAt, at: async (...reading) => titles((await statusAt(...reading)).problems) };
}

/** A pool with a node for each health, which may come with settings. Node N has been in that state since N. */
function poolOf(...states) {
  const nodes = nodesWith(states.map((state) => state.settings ?? {}));
  for (const [index, node] of nodes.entries()) {
    node.health = { state: states[index].health ?? states[index], reason: "refused" };
    node.since = index;
  }
  return { name: "pod", options: {}, nodes };
}

const drained = { health: "down", settings: { maintenance: true } };

test.each([
  ["all are up", ["up", "up"], {}],
  ["one is down", ["up", "down"], { "node-down:pod:http://m1.test": 1 }],
  ["one is drained, and down", ["up", drained], {}],
  ["one is down, and one awaits its first ping", ["down", "unknown"], { "node-down:pod:http://m0.test": 0 }],
  ["all four are down", ["down", "down", "down", "down"], { "no-node:pod": 3, "nodes-down:pod": 0 }],
  ["the only one is drained", [drained], { "no-node:pod": undefined }],
])("the problems of nodes, and their start, when %s", (_, states, expected) => {
  const problems = nodeProblems([poolOf(...states)], "redirect");
  expect(problems.map(({ key, since }) => [key, since])).toEqual(Object.entries(expected));
});

const HIGH = ["warn: High failback rate in audio"];

test("a failback rate is high from a tenth of 20 requests", async () => {
  expect(await tracking().at(9, { failbacks: 19 })).toEqual([]);
  expect(await tracking().at(9, { redirects: 19, failbacks: 2 })).toEqual([]);
  expect(await tracking().at(9, { redirects: 18, failbacks: 2 })).toEqual(HIGH);
});

test("a rate is of the last five minutes, whatever came before them", async () => {
  const { at } = tracking();
  expect(await at(10, { redirects: 18_000 })).toEqual([]);
  expect(await at(320, { redirects: 18_000, failbacks: 9000 })).toEqual(HIGH);
  expect(await at(600, { redirects: 18_020, failbacks: 9000 })).toEqual(HIGH);
  expect(await at(630, { redirects: 18_020, failbacks: 9000 })).toEqual([]);
  // An outage that is over does not come back when the service falls quiet.
  expect(await at(9000, { redirects: 18_020, failbacks: 9000 })).toEqual([]);
});

test("a history stays within 61 steps, and covers 20 requests once there have been as many", () => {
  const reading = fc.record({ ms: fc.nat(9000), good: fc.nat(2), bad: fc.nat(1) });
  const holds = (readings) => {
    let [history, now, part, whole] = [undefined, 0, 0, 0];
    for (const { ms, good, bad } of readings) {
      [now, part, whole] = [now + ms, part + bad, whole + good + bad];
      history = withReading(history, { part, whole }, now);
      expect(history.steps.length).toBeLessThanOrEqual(61);
      expect(recentGrowth(history.steps).whole).toBeGreaterThanOrEqual(Math.min(whole, 20));
    }
  };
  fc.assert(fc.property(fc.array(reading, { minLength: 300, maxLength: 400 }), holds), { seed: 12, numRuns: 20 });
});

test("dropped stats are a problem for five minutes after the count grows, and then a past loss", async () => {
  const { at, statusAt } = tracking();
  const dropped = ["warn: Stats were dropped"];
  expect([await at(1), await at(2, { dropped: 5 }), await at(200, { dropped: 6 })]).toEqual([[], dropped, dropped]);
  expect(await at(500, { dropped: 6 })).toEqual(dropped);
  const { problems, pastLosses } = await statusAt(501, { dropped: 6 });
  expect([problems, titles(pastLosses)]).toEqual([[], dropped]);
});

test("writes that are refused while NATS is away are no second problem, then or afterwards", async () => {
  const { tracker, world } = tracking();
  const keysWith = async (isUp, refused) => {
    world.metrics = [
      gauge("nats_up", "", Number(isUp)),
      counter("queue_appends_total", "", [{ labels: { result: "no_room" }, value: refused }]),
    ];
    const { problems, pastLosses } = await tracker.check();
    return [problems, pastLosses].map((list) => list.map(({ key }) => key));
  };
  expect(await keysWith(false, 3)).toEqual([["nats"], []]);
  expect(await keysWith(true, 4)).toEqual([[], ["queue-full"]]);
  expect(await keysWith(true, 4)).toEqual([[], ["queue-full"]]);
  expect(await keysWith(true, 5)).toEqual([["queue-full"], []]);
});

test("once started it keeps time though nobody asks, until it is stopped", async () => {
  jest.useFakeTimers();
  let checks = 0;
  const { tracker, set, at } = tracking([{ problems: () => void checks++ }]);
  const tick = async () => {
    jest.advanceTimersByTime(5000);
    for (let turn = 0; turn < 50; turn++) await null;
  };
  set(5, { dropped: 1 });
  tracker.start();
  tracker.start();
  await tick();
  await tick();
  tracker.stop();
  await tick();
  expect(checks).toBe(2);
  expect(await at(400, { dropped: 1 })).toEqual([]);
});

test("a source's problems come worst first, and each keeps its start for as long as its key lasts", async () => {
  let reported = [];
  const { tracker } = tracking([{}, { problems: () => reported }]);
  const startsAt = async (now, ...problems) => {
    setSystemTime(now);
    reported = problems;
    return (await tracker.check()).problems.map(({ key, since, noticed }) => [key, since, noticed]);
  };
  const [lag, disk] = [
    { key: "lag", level: "warn" },
    { key: "disk", level: "bad" },
  ];
  const first = [
    ["disk", 40, false],
    ["lag", 100, true],
  ];
  expect(await startsAt(100, lag, { ...disk, since: 40 })).toEqual(first);
  expect(await startsAt(200, lag, { ...disk, since: 150 })).toEqual(first);
  expect(await startsAt(300)).toEqual([]);
  expect(await startsAt(400, lag)).toEqual([["lag", 400, true]]);
});

test("a source that fails is a problem, and hides no other", async () => {
  const { at } = tracking([{ problems: () => Promise.reject(new Error("broken")) }]);
  expect(await at(1, { failbacks: 20 })).toEqual(["warn: Some problems cannot be checked", ...HIGH]);
});

test("a slow check does not overwrite a later one", async () => {
  const slow = Promise.withResolvers();
  const answers = [slow.promise, []];
  const { tracker } = tracking([{ problems: () => answers.shift() }]);
  const earlier = tracker.check();
  await tracker.check();
  slow.resolve([{ key: "over", level: "bad" }]);
  expect((await earlier).problems).toEqual([]);
});

test("a backlog is a problem when it is stuck, 30 s behind or kept for no node", () => {
  const nodes = nodesWith([{ name: "Primary" }]);
  const problemsOf = (backlog, now) => {
    const backlogs = [{ consumer: "http://m0.test", depth: 2, head: { at: 0 }, position: {}, ...backlog }];
    return titles(queueProblems({ backlogs, deadLetters: 0 }, nodes, now));
  };
  expect(problemsOf({}, 29_999)).toEqual([]);
  expect(problemsOf({}, 30_000)).toEqual(["warn: Delivery to Primary is behind"]);
  expect(problemsOf({ consumer: "cluster", stuckOn: "refused" }, 0)).toEqual([
    "warn: Delivery to the cluster is stuck",
  ]);
  expect(problemsOf({ consumer: "http://old.test", orphaned: true }, 0)).toEqual([
    "warn: A backlog is kept for old.test, which is no longer configured",
  ]);
  expect(problemsOf({ depth: 0, orphaned: true }, 30_000)).toEqual([]);
});

test("a queue that cannot be read is one problem, named for its cause", () => {
  const nats = (value) => [gauge("nats_up", "", value)];
  expect(titles(storageProblems(nats(1), undefined))).toEqual([]);
  expect(titles(storageProblems([], "no answer"))).toEqual(["bad: The queue cannot be read"]);
  expect(titles(storageProblems(nats(0), "no answer"))).toEqual(["bad: NATS is unreachable"]);
});
