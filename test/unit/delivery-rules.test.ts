import { expect, test } from "bun:test";
import { deliveryTimeout, reprieve } from "../../src/proxy/delivery/rules.ts";
import { verdictOn } from "../../src/proxy/replicate/verdict.ts";
import { DrainWatch } from "../../src/queue/drain-watch.ts";
import { countDone, finish, firstUnfinished } from "../../src/queue/position.ts";
import { PathWindow } from "../../src/queue/window.ts";
import { seeded } from "../support/wait.ts";

test("a position agrees with a plain set of finished entries, in whatever order they finish", () => {
  const random = seeded(1);
  for (let round = 0; round < 200; round++) {
    const finished = new Set([0]);
    let position = { start: 0, seq: 0 };
    for (let step = 0; step < 15; step++) {
      const first = 1 + Math.floor(random() * 30);
      const last = first + Math.floor(random() * 3);
      const before = structuredClone(position);
      const next = finish(position, [[first, last]]);
      expect(position).toEqual(before);
      position = next;
      for (let seq = first; seq <= last; seq++) finished.add(seq);
      let expected = Math.floor(random() * 35);
      const from = expected;
      while (finished.has(expected)) expected++;
      expect([firstUnfinished(position, from), position.seq + countDone(position)]).toEqual([
        expected,
        finished.size - 1,
      ]);
    }
  }
});

test("a window keeps every path's overwrites in order, never idles while an entry could start, and empties", () => {
  const random = seeded(2);
  const pick = (items) => items[Math.floor(random() * items.length)];
  const conflict = (a, b) => a.target === b.target && (a.method !== "POST" || b.method !== "POST");
  for (let round = 0; round < 100; round++) {
    const width = pick([1, 2, 8]);
    const unread = Array.from({ length: 40 }, (_, seq) => ({
      seq,
      method: pick(["POST", "POST", "PUT", "PATCH", "DELETE"]),
      target: pick(["/a", "/b", "/c"]),
    }));
    const [window, unfinished, flying] = [new PathWindow(), new Set(unread), new Set()];
    const mayStart = (entry) => ![...unfinished].some((other) => other.seq < entry.seq && conflict(other, entry));
    while (unfinished.size > 0) {
      for (
        let entry = window.start(width);
        entry || (unread.length > 0 && window.wantsMore(width));
        entry = window.start(width)
      ) {
        if (entry) expect([mayStart(entry), flying.add(entry).size <= width]).toEqual([true, true]);
        else window.add(unread.shift());
      }
      if (width === 1) expect([...flying]).toEqual([...unfinished].slice(0, 1));
      else expect(flying.size).toBe(Math.min(width, [...unfinished].filter(mayStart).length));
      const done = pick([...flying]);
      for (const set of [flying, unfinished]) set.delete(done);
      window.remove(done.seq);
    }
  }
});

test.each([
  [{ seq: 0 }, 1025],
  [{ body: new Uint8Array(1024 * 1024) }, 17],
])("a window stops reading behind a stuck path", (fields, most) => {
  const window = new PathWindow();
  let seq = 0;
  for (; window.wantsMore(8); window.start(8)) window.add({ ...fields, seq: seq++, method: "PUT", target: "/a" });
  expect(seq).toBe(most);
});

test.each([
  ["201 201 403", 0, "2", true],
  ["201 403 403", 0, "0", true],
  ["403 201", 0, "0", true],
  ["201 403", 1, "1", false],
  ["201 201 403", 1, "2", true],
  ["403 403 201", 1, "2", false],
  ["302 200", 0, "0", true],
  ["200 302 404", 0, "12", true],
  ["201r 404", 0, "1", true],
  ["201r 404 404", 0, "", true],
])("of %s with %d to come, the nodes %s have diverged", (statuses, toCome, expected, isSettled) => {
  const answers = statuses.split(" ").map((word, index) => {
    const status = Number.parseInt(word, 10);
    return { consumer: index, status, isAccepted: status < 400, isRepeat: word.endsWith("r") };
  });
  const verdict = verdictOn(answers, toCome);
  expect([verdict.diverged.map(({ consumer }) => consumer).join(""), verdict.isSettled]).toEqual([expected, isSettled]);
});

test("after three dead letters in a row an entry is retried for ten minutes, and while a node is away, for good", () => {
  const isRetried = (deadInARow, forMs, unheard = []) => reprieve({ deadInARow, forMs, unheard }) !== undefined;
  expect([isRetried(2, 0), isRetried(3, 0), isRetried(3, 599_999), isRetried(9, 600_000)]).toEqual([
    false,
    true,
    true,
    false,
  ]);
  expect([isRetried(1, 0, ["b"]), isRetried(2, 0, ["b"]), isRetried(3, 1e9, ["b"])]).toEqual([false, true, true]);
});

test("the delivery time-out is 60 s, or --timeout if that is longer, unless it is set", () => {
  const cases = [
    [undefined, 5000],
    [undefined, 90_000],
    [undefined, 0],
    [1000, 5000],
    [0, 5000],
  ];
  expect(cases.map((pair) => deliveryTimeout(...pair))).toEqual([60_000, 90_000, 0, 1000, 0]);
});

test("an estimate leaves out the outage before, goes by the net rate, and ends when the backlog stalls", () => {
  let now = 0;
  let depth = 0;
  const watch = new DrainWatch({}, { info() {} }, () => now);
  const after = (seconds, perSecond) => {
    for (let second = 0; second < seconds; second++) {
      now += 1000;
      depth += perSecond;
      watch.observe([{ consumer: "a", depth }]);
    }
    return watch.estimate({ consumer: "a", depth });
  };
  expect([after(100, 1000), after(30, 0)]).toEqual([undefined, undefined]);
  expect(after(10, -20)).toEqual({ perSecond: 20, seconds: 4990 });
  expect(after(100, -100)).toEqual({ perSecond: 100, seconds: 898 });
  expect(after(61, 0)).toBeUndefined();
});
