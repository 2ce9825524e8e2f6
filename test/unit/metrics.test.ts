import { afterEach, expect, jest, spyOn, test } from "bun:test";
import { Hono } from "hono";
import { addMetricsRoute } from "../../src/admin/metrics-route.ts";
import { poolWith } from "../support/pools.ts";

afterEach(() => jest.restoreAllMocks());

test("the metrics leave out the memory, and nothing else, while no descriptor is free to read it", async () => {
  const admin = new Hono();
  addMetricsRoute(admin, {
    pools: poolWith([{}]),
    live: { current: { mode: "redirect" } },
    mode: { metrics: () => [] },
  });
  const names = async () => (await (await admin.request("/metrics?format=prometheus")).text()).match(/^waypost_\w+/gm);
  const all = await names();
  expect(all).toContain("waypost_resident_memory_bytes");
  spyOn(process.memoryUsage, "rss").mockImplementation(() => {
    throw new Error("EMFILE: too many open files");
  });
  expect(await names()).toEqual(all.filter((name) => name !== "waypost_resident_memory_bytes"));
});
