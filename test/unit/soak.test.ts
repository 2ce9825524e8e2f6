// The soak run proves something only if its checks can fail.
import { afterEach, expect, test } from "bun:test";
import { drive, requestText } from "../soak/client.ts";
import { middleAndEnd, unlessClearRefusal, unlessFlat, unlessIdle, unlessLinear, unlessOnly } from "../soak/judges.ts";
import { assertUnderBase } from "../soak/parsers.ts";
import { runTrial } from "../soak/trial.ts";
import { cleanUp } from "../support/cleanup.ts";
import { startServer } from "../support/http.ts";

afterEach(cleanUp);

test("a leak is a fault, and a cache that fills or a heap that swings is not", () => {
  const judge = (mbAt) => unlessFlat(middleAndEnd(Array.from({ length: 100 }, (_, time) => mbAt(time))));
  expect(judge((time) => 60 + time)).toMatch(/memory went/);
  expect(judge((time) => 60 + Math.min(time, 35) * 3 + (time % 7) * 5)).toBeUndefined();
  expect(unlessFlat(middleAndEnd([]))).toBeDefined();
});

test("quadratic cost and a spin are faults", () => {
  expect(unlessLinear("time", 10, [1, 100])).toMatch(/100.0 times the time/);
  expect(unlessLinear("time", 10, [1, 12])).toBeUndefined();
  expect(unlessIdle(0.5)).toMatch(/50%/);
  expect(unlessIdle(0.02)).toBeUndefined();
});

test("a refusal needs its status, Retry-After and its cause", () => {
  const clear = { status: 503, head: "Retry-After: 5\r\n", body: "the disk is full" };
  expect(unlessClearRefusal(clear, /full/)).toBeUndefined();
  for (const flaw of [{ status: 500 }, { head: "" }, { body: "error" }]) {
    expect(unlessClearRefusal({ ...clear, ...flaw }, /full/)).toBeDefined();
  }
});

test("the load counts errors, wrong answers and dropped requests", async () => {
  const { port } = await startServer(({ url, socket }, response) => {
    if (url === "/1") return socket.destroy();
    response.statusCode = url === "/2" ? 502 : 200;
    response.end(url === "/3" ? "bad" : "good");
  });
  const request = (number) => requestText("GET", `/${number}`);
  const tally = await drive(port, { connections: 1, total: 5, request, isRight: ({ body }) => body === "good" });
  expect(tally).toMatchObject({ 200: 2, 502: 1, wrong: 1 });
  expect(Object.keys(tally)).toHaveLength(4);
  expect(unlessOnly([200], tally)).toMatch(/502/);
  expect(unlessOnly([200], {})).toBeDefined();
});

test.each([
  "https://m.test/media/../a",
  "https://m.test/media/..%2fa",
  "https://m.test/media2",
  "https://n.test/media/a",
])("%s is off its base", (location) => expect(() => assertUnderBase(location, "https://m.test/media")).toThrow());

test("a scenario fails on a fault, an exception or its deadline", async () => {
  const outcomeOf = async (scenario) => (await runTrial(scenario, { seed: 1, short: true, deadline: 50 })).outcome;
  expect(await outcomeOf({ run: (trial) => trial.report("a", []) })).toBe("passed");
  expect(await outcomeOf({ run: (trial) => trial.report("a", "b") })).toBe("failed");
  expect(await outcomeOf({ run: (trial) => trial.check(false, "b") })).toBe("failed");
  expect(await outcomeOf({ run: () => Promise.reject(new Error("b")) })).toBe("failed");
  expect(await outcomeOf({ run: () => new Promise(() => {}) })).toBe("failed");
  expect(await outcomeOf({ reasonToSkip: () => "no tmpfs" })).toBe("skipped");
});
