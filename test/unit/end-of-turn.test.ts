import { expect, test } from "bun:test";
import { endOfTurn, TurnBatch } from "../../src/base/end-of-turn.ts";

test("a batch hands on each item once and in order: when flushed, or else before whoever waits for the turn's end", async () => {
  const handled = [];
  const batch = new TurnBatch((item) => handled.push(item));
  batch.add(1);
  batch.add(2);
  await undefined;
  expect(handled).toEqual([]);
  batch.flush();
  batch.add(3);
  expect(handled).toEqual([1, 2]);
  await endOfTurn();
  expect(handled).toEqual([1, 2, 3]);
  batch.add(4);
  await endOfTurn();
  expect(handled).toEqual([1, 2, 3, 4]);
});
