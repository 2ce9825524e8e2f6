import { afterEach, expect, test } from "bun:test";
import { IDLE_MEMORY, REQUESTS_PER_CPU_SECOND } from "../bench/measure.ts";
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

test("the report judges medians: a rate as a ratio to its peer, and memory against a ceiling", () => {
  const [subject, peer] = [{ name: "own" }, { name: "nginx" }];
  const sample = (requests) => ({ requests, cpuSeconds: 2, p99: 1, idleMemory: 40e6, peakMemory: 50e6 });
  const samples = new Map([
    [subject, [9000, 10, 2000].map(sample)],
    [peer, [3000, 1000, 2000].map(sample)],
  ]);
  const rows = [
    { name: "a", work: "w", metric: REQUESTS_PER_CPU_SECOND, subject, peer, must: 0.95, aim: 1.2 },
    { name: "b", work: "w", metric: IDLE_MEMORY, subject, must: 45, aim: 30 },
  ];
  expect(report(rows, samples).split("\n").slice(2)).toEqual([
    "| a | w | 1,000 requests/CPU-s | nginx: 1,000 | 1.00× (0.01–3.00) | 0.95×: met | 1.2×: missed | 1 ms / 1 ms | 50 MB / 50 MB |",
    "| b | w | 40 MB |  |  | 45 MB: met | 30 MB: missed |  |  |",
  ]);
});
