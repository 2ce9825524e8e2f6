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

test("once a host has been silent, its other probes go together", async () => {
  const openAtEach = [];
  let open = 0;
  const silent = await startServer((request) => {
    openAtEach.push(++open);
    request.socket.on("close", () => open--);
  });
  const nodes = [1, 2, 3, 4, 5].map((number) => `${silent.url}/m${number}`).join();
  const { code } = await check({ args: ["--probe", "--timeout", "1500ms", "--nodes", nodes] });
  expect([code, openAtEach.length]).toEqual([1, 5]);
  expect(openAtEach.at(-1)).toBeGreaterThanOrEqual(4);
});
