import { expect, test } from "bun:test";
import { findConcurrentFaults, findFaults, largeBodyOf, nameIn, requestOf } from "../support/ledger.ts";

const acknowledged = [["a1", "a2"], ["b1"]];
const good = ["a1", "b1", "unanswered", "a2"];

test("the checker accepts one order with an immediate repeat", () => {
  expect(findFaults({ acknowledged, histories: [good, ["a1", ...good]], mostRepeats: 1 })).toEqual([]);
});

test.each([
  [
    "a write is dropped everywhere",
    [
      ["a1", "a2"],
      ["a1", "a2"],
    ],
    "b1 was acknowledged and never arrived",
  ],
  ["an unanswered write reaches only one node", [good, ["a1", "b1", "a2"]], "order differs"],
  ["two writers' writes are swapped on one node", [good, ["b1", "a1", "unanswered", "a2"]], "order differs"],
  ["one writer's writes are swapped everywhere", [["a2", "b1", "a1"]], "a2 overtook a1"],
  ["an old write comes again", [[...good, "b1"]], "came again"],
  ["there are more repeats than crashes", [["a1", "a1", ...good]], "2 repeats"],
])("the checker fails when %s", (_, histories, fault) => {
  expect(findFaults({ acknowledged, histories, mostRepeats: 1 }).join("\n")).toContain(fault);
});

const names = Array.from({ length: 2000 }, (_, index) => `w${index}`);
const onOnePath = (method) => names.filter((name) => Bun.deepEquals(requestOf(name), { method, path: "/key-1" }));
const [[post1, post2, post3], [put]] = [onOnePath("POST"), onOnePath("PUT")];
const concurrentFaults = (runs) => findConcurrentFaults({ acknowledged: [[post1, post2, put, post3]], runs, width: 1 });

test("with several in flight, the checker lets POSTs swap, and a kill repeat what was in flight", () => {
  expect(
    concurrentFaults([
      [post2, post1],
      [post2, put],
      [put, post3],
    ]),
  ).toEqual([]);
});

test.each([
  ["a write is lost", [[post1, post2, put]], "never arrived"],
  ["a PUT passes a POST", [[post1, put, post2, post3]], `${put} overtook ${post2}`],
  ["a POST passes a PUT", [[post1, post2, post3, put]], `${post3} overtook ${put}`],
  ["an old PUT comes again", [[post1, post2, put, post3], [put]], "came again"],
  [
    "a kill repeats too many",
    [
      [post1, post2],
      [post1, post2, put, post3],
    ],
    "kill 1 repeated 2",
  ],
  ["a write is repeated with no kill", [[post1, post1, post2, put, post3]], "no kill between"],
])("with several in flight, the checker fails when %s", (_, runs, fault) => {
  expect(concurrentFaults(runs).join("\n")).toContain(fault);
});

test("a large body that is cut short does not pass for its write", () => {
  const name = names.find((each) => largeBodyOf(each) !== each);
  expect([nameIn(largeBodyOf(name)), nameIn(largeBodyOf(name).slice(0, -1))]).toEqual([name, `damaged ${name}`]);
});
