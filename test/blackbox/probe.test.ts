import { afterEach, expect, test } from "bun:test";
import { check } from "../support/check.ts";
import { cleanUp } from "../support/cleanup.ts";
import { startLimitedNginx } from "../support/fleet.ts";
import { startServer } from "../support/http.ts";
import { startMirror } from "../support/mirrors.ts";
import { testWith } from "../support/programs.ts";

afterEach(cleanUp);

testWith("nginx")("check --probe does not take the rate limit that it trips for an outage", async () => {
  const [mirror, { url }] = [await startMirror(), await startLimitedNginx({ perSecond: 1, status: 503 })];
  const args = ["--probe", "--nodes", mirror.url, "--failback", url, "--reference", url, "--trace", "/lastsync"];
  const { code, output } = await check({ args });
  expect([code, output.match(new RegExp(`^up +default +${url}`, "gm")).length]).toEqual([0, 3]);
});

test("a silent host costs two time-outs, however many nodes it has", async () => {
  const times = [];
  const silent = await startServer(() => times.push(performance.now()));
  const nodes = [1, 2, 3, 4, 5].map((number) => `${silent.url}/m${number}`).join();
  const { code } = await check({ args: ["--probe", "--timeout", "1500ms", "--nodes", nodes] });
  expect([code, times.map((time) => Math.round((time - times[0]) / 1500))]).toEqual([1, [0, 1, 1, 1, 1]]);
});
