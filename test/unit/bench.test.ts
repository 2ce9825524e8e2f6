import { afterEach, expect, test } from "bun:test";
import { IDLE_MEMORY, REQUESTS_PER_CPU_SECOND, sampleInTurns } from "../bench/measure.ts";
import { cpuSeconds, memory } from "../bench/processes.ts";
import { report } from "../bench/report.ts";
import { cleanUp, defer } from "../support/cleanup.ts";

afterEach(cleanUp);

test("a server's cost includes that of its worker processes", async () => {
  const work = `const held = Buffer.alloc(100e6, 1);
    while (process.cpuUsage().user < 300_000);
    console.log(held[0]);
    await Bun.stdin.text();`;
  const master = Bun.spawn(["sh", "-c", '"$0" -e "$1"; true', process.execPath, work], { stdin: "pipe" });
  defer(async () => {
    await master.stdin.end();
    await master.exited;
  });
  await master.stdout.getReader().read();
  expect(cpuSeconds(master.pid)).toBeGreaterThan(0.25);
  expect(memory(master.pid).peak).toBeGreaterThan(100e6);
});

test("contenders take turns, and neither always goes first", async () => {
  const events = [];
  const contender = (name) => ({ start: () => ({ turn: () => events.push(name), finish: () => `${name}'s sample` }) });
  expect(await sampleInTurns(["a", "b"].map(contender), 4)).toEqual(["a's sample", "b's sample"]);
  expect(events.join("")).toBe("abbaabba");
});

test("the report judges medians: a rate as its ratio to the peer of the same round, and memory against a ceiling", () => {
  const [subject, peer] = [{ name: "own" }, { name: "nginx" }];
  const sample = (requests) => ({ requests, cpuSeconds: 2, p99: 1, idleMemory: 40e6, peakMemory: 50e6 });
  const rounds = [
    [9000, 3000],
    [10, 1000],
    [2000, 4000],
  ].map((pair) => pair.map(sample));
  const rows = [
    { name: "a", work: "w", metric: REQUESTS_PER_CPU_SECOND, subject, peer, must: 0.45, aim: 1.2 },
    { name: "b", work: "w", metric: IDLE_MEMORY, subject, must: 45, aim: 30 },
  ];
  const samples = new Map(rows.map((row) => [row, rounds]));
  expect(report(rows, samples).split("\n").slice(2)).toEqual([
    "| a | w | 1,000 requests/CPU-s | nginx: 1,500 | 0.50× (0.01–3.00) | 0.45×: met | 1.2×: missed | 1 ms / 1 ms | 50 MB / 50 MB |",
    "| b | w | 40 MB |  |  | 45 MB: met | 30 MB: missed |  |  |",
  ]);
});
