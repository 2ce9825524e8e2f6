import { expect, test } from "bun:test";
import { findFaults } from "../support/ledger.ts";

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
