// A service of thousands of nodes must not be looked over whole each time that one of them changes.
import { afterEach, expect, jest, spyOn, test } from "bun:test";
import { createLog } from "../../src/base/log.ts";
import { loadObject } from "../../src/config/object.ts";
import { BodyChannel } from "../../src/http/body.ts";
import { Pools } from "../../src/pool/pools.ts";
import { Throttle } from "../../src/pool/throttle.ts";
import { startApp } from "../../src/server/app.ts";
import { cleanUp, defer } from "../support/cleanup.ts";
import { item, rss } from "../support/feeds.ts";

afterEach(async () => {
  jest.useRealTimers();
  await cleanUp();
  jest.restoreAllMocks();
});

const [UP, DOWN] = [true, false].map((ok) => ({ ok, reason: "" }));

/** A millisecond passes, and all that it sets off is done. */
async function tick() {
  jest.advanceTimersByTime(1);
  for (let turn = 0; turn < 30; turn++) await undefined;
}

/** Holds each request to a mirror until `answerAll`, which gives one answer a millisecond, as far mirrors do. */
function slowMirrors() {
  const waiting = [];
  const answer = (text) => ({ status: 200, headers: [], address: "", body: BodyChannel.of([Buffer.from(text)]) });
  const mirrors = {
    trace: "1700000000",
    send({ origin }) {
      const { promise, resolve } = Promise.withResolvers();
      if (origin.hostname === "feed.test") resolve(answer(rss(item("a.mp3"))));
      else waiting.push(() => resolve(answer(mirrors.trace)));
      return { result: promise, abort() {} };
    },
    close() {},
    async answerAll() {
      for (const release of waiting.splice(0)) {
        release();
        await tick();
      }
    },
  };
  return mirrors;
}

/** Counts each look at a node through the pool's list. */
function countVisits(pool) {
  const counter = { visits: 0 };
  const get = (nodes, key) => {
    if (typeof key === "string" && key[0] <= "9") counter.visits++;
    return nodes[key];
  };
  let list = new Proxy(pool.nodes, { get });
  const set = (nodes) => {
    list = new Proxy(nodes, { get });
  };
  Object.defineProperty(pool, "nodes", { get: () => list, set });
  return counter;
}

/** How often each node is looked at in each stage of a service's life. */
async function visitsPerNode(size, options) {
  const configWith = (weight) => {
    const nodes = Array.from({ length: size }, (_, index) => ({ server: `http://m${index}.test`, weight }));
    return loadObject({ nodes, refresh: "10m", timeout: "60s", rise: 1, fall: 1, ...options }).config;
  };
  const live = { current: configWith(1) };
  const upstream = slowMirrors();
  const apply = spyOn(Pools.prototype, "apply");
  jest.useFakeTimers();
  const log = createLog(
    () => live.current,
    () => {},
  );
  const app = await startApp({ live, upstream, log });
  defer(app.close);
  const admin = await app.createAdmin("Bun");
  const pools = apply.mock.contexts.at(-1);
  const [pool] = pools.all;
  const counter = countVisits(pool);
  const stages = {
    async start() {
      const waiter = pools.until(() => pool.awaited.length === 0, 60_000);
      await upstream.answerAll();
      jest.advanceTimersByTime(100);
      await waiter;
      expect(pool.serving.ranked).toHaveLength(size);
    },
    async "reload and sync"() {
      upstream.trace = "1700000060";
      await app.adopt(configWith(2));
      await upstream.answerAll();
    },
    async flapping() {
      for (let count = 0; count < size; count++) {
        pool.reportPing(pool.nodes[0], count % 2 ? UP : DOWN);
        await tick();
      }
    },
    async "outage, problems and metrics"() {
      for (const node of pool.nodes) {
        pool.reportPing(node, DOWN);
        await tick();
      }
      for (const path of ["/problems", "/metrics", "/nodes", "/overview"]) {
        expect((await admin.request(`http://127.0.0.1${path}`, { headers: { Host: "127.0.0.1" } })).status).toBe(200);
      }
    },
  };
  const visits = {};
  for (const [name, stage] of Object.entries(stages)) {
    counter.visits = 0;
    await stage();
    visits[name] = counter.visits / size;
  }
  jest.useRealTimers();
  await cleanUp();
  return visits;
}

test.each([
  ["plain mirrors", {}],
  ["traces and a status page", { trace: "/trace", status_page: true }],
  ["a feed", { feed: "http://feed.test/feed.xml", count: false }],
])("the work for each node does not grow with the service: %s", async (_, options) => {
  const [small, large] = [await visitsPerNode(150, options), await visitsPerNode(600, options)];
  for (const [stage, visits] of Object.entries(large)) expect(visits, stage).toBeLessThan(small[stage] * 2);
});

test("a throttle passes at once, and once more for all the changes during its pause, unless the service is small", () => {
  jest.useFakeTimers();
  for (const [nodes, atOnce, inAll] of [
    [5000, 1, 2],
    [10, 3, 3],
  ]) {
    const pass = jest.fn();
    const throttle = new Throttle(() => nodes, pass);
    for (let count = 0; count < 3; count++) throttle.request();
    expect(pass).toHaveBeenCalledTimes(atOnce);
    jest.advanceTimersByTime(1000);
    expect(pass).toHaveBeenCalledTimes(inAll);
  }
});
