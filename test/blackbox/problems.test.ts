import { afterEach, expect, test } from "bun:test";
import { cleanUp } from "../support/cleanup.ts";
import { freePort, startServer } from "../support/http.ts";
import { startMirror, startRedirector } from "../support/mirrors.ts";
import { answering, deadUrl, enqueue, startMode, startProxy, withAdmin } from "../support/proxy.ts";
import { until } from "../support/wait.ts";
import { runWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

/** Waits until the problems have these keys, in this order, and gives them. */
async function problemsOf(waypost, keys) {
  let results;
  await until(
    async () => {
      ({ results } = await waypost.call("GET", "/problems"));
      return results.map(({ key }) => key).join() === keys.join();
    },
    () => `${keys} in ${JSON.stringify(results)}`,
  );
  return results;
}

async function status({ apiPort }, ...args) {
  const { code, stdout, stderr } = await runWaypost(["status", "--api-port", String(apiPort), ...args]);
  expect([code, stderr]).toEqual([0, ""]);
  return stdout;
}

test.each(["redirect", "proxy", "replicate"])(
  "%s mode: a node that goes down is a problem until it is back",
  async (mode) => {
    const [steady, flaky] = [await startMirror(), await startMirror()];
    const waypost = await startMode(mode, [steady, `${flaky.url};name=Flaky`], ["--refresh", "100ms"]);
    await until(() => waypost.stderr.match(/node is up/g)?.length === 2);
    expect(await waypost.call("GET", "/problems")).toEqual({ status: 200, success: true, total: 0, results: [] });
    expect(await status(waypost)).toEndWith("\nAll is well.\n");

    await flaky.stop();
    const key = `node-down:default:${flaky.url}`;
    const problems = await problemsOf(waypost, [key]);
    const { since } = (await waypost.call("GET", "/nodes")).results.find(({ name }) => name === "Flaky");
    expect(problems).toEqual([{ key, level: "warn", title: "Flaky is down", detail: expect.any(String), since }]);
    expect(await status(waypost)).toMatch(
      /\n1 problem:\n {2}warn {2}Flaky is down \(since \S+Z\)\n {8}connection refused\n$/,
    );

    await flaky.start();
    await problemsOf(waypost, []);
  },
);

test("redirect mode: rates and losses are known though nobody was watching, and the worst comes first", async () => {
  const [mirror, archive, receiver] = [await startMirror({}), await startMirror(), await startServer(answering(400))];
  const args = ["--api-port", "0", "--failback", archive.url, "--stats", receiver.url];
  const waypost = withAdmin(await startRedirector([mirror], args));
  await waypost.origins("/old.mp3");
  const [rate] = await problemsOf(waypost, ["failback-rate:default", "stats-dropped"]);
  expect(rate.detail).toBe("100% of recent requests went to the failback.");

  await waypost.call("PUT", `/nodes/127.0.0.1/${mirror.port}`, { maintenance: true });
  const [none, sameRate] = await problemsOf(waypost, ["no-node:default", "failback-rate:default", "stats-dropped"]);
  expect([none.level, none.detail, sameRate.since]).toEqual(["bad", "Only the failback is left.", rate.since]);
});

test("proxy mode: a stuck backlog, dead letters and a high rate of 5xx", async () => {
  const node = await startServer(answering(500));
  await node.stop();
  const waypost = await startProxy([node]);
  await enqueue(waypost, "/orders");
  await problemsOf(waypost, ["backlog:cluster"]);
  expect(await status(waypost)).toMatch(/Delivery to the cluster is stuck .*\n +1 entry waiting: .*refused/);
  await waypost.call("POST", "/queues/cluster/skip");
  await problemsOf(waypost, ["dead-letters"]);
  await node.start();
  await Promise.all(Array.from({ length: 20 }, async () => (await waypost.get("/page")).text()));
  await problemsOf(waypost, ["dead-letters", "error-rate"]);
});

test("replicate mode: each replica's backlog is its own problem", async () => {
  const away = await deadUrl();
  const waypost = await startMode("replicate", [await startServer(), `${away};name=Away`], ["--ping", "off"]);
  await waypost.get("/a", { method: "PUT" });
  await problemsOf(waypost, [`backlog:${away}`]);
  expect(await status(waypost)).toContain("Delivery to Away is stuck");
});

test("the problems need the token, and status fails with the cause when it cannot read them", async () => {
  const waypost = await startProxy([await startServer()], ["--api-token", "s3cret"]);
  expect((await waypost.api("/problems")).status).toBe(401);
  expect(await status(waypost, "--api-token", "s3cret")).toContain("All is well.");
  for (const [args, cause] of [
    [["--api-port", String(waypost.apiPort)], "the admin API wants its token"],
    [["--api-port", String(await freePort())], "cannot reach the admin API"],
    [[], "give its --api-port"],
  ]) {
    const { code, stderr } = await runWaypost(["status", ...args]);
    // 4 says that no service is installed, and 1 that there is no systemd to hold one.
    expect(code).toBeOneOf([1, 4]);
    expect(stderr).toContain(cause);
  }
});
