import { afterEach, expect, test } from "bun:test";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { cleanUp, folder } from "../support/cleanup.ts";
import { startServer } from "../support/http.ts";
import { many, startMirror, startRedirector } from "../support/mirrors.ts";
import { answering, deadUrl, enqueue, startMode, withAdmin } from "../support/proxy.ts";
import { until } from "../support/wait.ts";
import { runWaypost, startWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

async function startReceiver() {
  const receiver = await startServer(answering(204));
  const bodies = () => receiver.requests.map(({ body }) => JSON.parse(body));
  return Object.assign(receiver, {
    hook: `${receiver.url}/hooks/s3cret`,
    bodies,
    /** Waits for the message with this number, from 1. */
    message: (number) => until(() => bodies()[number - 1], `message ${number}`),
  });
}

const quickly = ({ hook }, after = "300ms") => ["--alert", hook, "--alert-after", after, "--refresh", "100ms"];
const statesOf = ({ problems }) => problems.map(({ state, key }) => `${state} ${key}`);

test.each(["redirect", "proxy", "replicate"])("%s mode with no admin port: an outage, and its end", async (mode) => {
  const [steady, flaky, receiver] = [await startMirror(), await startMirror(), await startReceiver()];
  const nodes = `${steady.url},${flaky.url};name=@everyone;contact=ops@flaky.example`;
  const waypost = await startWaypost(["--mode", mode, "--nodes", nodes, ...quickly(receiver)]);
  await flaky.stop();
  const start = await receiver.message(1);
  const key = `node-down:default:${flaky.url}`;
  expect(start).toMatchObject({ state: "firing", key, title: "@everyone is down", contact: "ops@flaky.example" });
  expect(start.text).toContain(
    "warn  @\u200beveryone is down\n      connection refused\n      Contact: ops@flaky.example",
  );
  expect(receiver.requests[0]).toMatchObject({ url: "/hooks/s3cret", headers: { "content-type": "application/json" } });

  await flaky.start();
  expect(await receiver.message(2)).toMatchObject({ state: "resolved", key, since: start.since, total: 1 });
  expect([await waypost.stop(), receiver.requests.length]).toEqual([0, 2]);
  expect(waypost.stderr).not.toContain("s3cret");
});

test("a hundred mirrors that go down make one message", async () => {
  const [steady, host, receiver] = [await startMirror(), await startServer(), await startReceiver()];
  const nodes = await many(100, (index) => `${host.url}/m${index}`);
  const waypost = await startRedirector([steady, ...nodes], [...quickly(receiver, "2s"), "--refresh", "1s"]);
  await host.stop();
  const { total, problems, content } = await receiver.message(1);
  expect([total, problems.length, content.length <= 2000]).toEqual([100, 100, true]);
  expect(content).toMatch(/: 100 problems\n.*\n…and \d+ more\.$/s);
  await waypost.stop();
  expect(receiver.requests).toHaveLength(1);
});

test("a fourth node that goes down is news, and ends nothing; a drain is not told as a recovery", async () => {
  const [mirrors, receiver] = [await many(5, () => startMirror()), await startReceiver()];
  for (const mirror of mirrors.slice(0, 3)) await mirror.stop();
  const waypost = await startMode("redirect", mirrors, quickly(receiver));
  expect((await receiver.message(1)).total).toBe(3);
  await mirrors[3].stop();
  expect(statesOf(await receiver.message(2))).toEqual([`firing node-down:default:${mirrors[3].url}`]);
  await waypost.call("PUT", `/nodes/127.0.0.1/${mirrors[3].port}`, { maintenance: true });
  expect(await receiver.message(3)).toMatchObject({ drained: true, text: expect.stringContaining("(drained after") });
});

test("draining the only node of a proxy, with writes waiting, makes no alert until it is resumed", async () => {
  const [node, receiver] = [await deadUrl(), await startReceiver()];
  const waypost = await startMode("proxy", [`${node};maintenance=true`], quickly(receiver, "0"));
  await enqueue(waypost, "/orders");
  const { results } = await waypost.call("GET", "/problems");
  expect(results.map(({ key }) => key)).toContain("no-node:default");
  // Long enough for an alert, which takes two looks of 200 ms.
  await Bun.sleep(1000);
  expect(receiver.requests).toEqual([]);
  await waypost.call("PUT", `/nodes/127.0.0.1/${new URL(node).port}`, { maintenance: false });
  expect((await receiver.message(1)).key).toBe("no-node:default");
});

test("a reload turns alerts on; what a broken receiver refuses is a problem, and goes in order to the next", async () => {
  const [steady, flaky, broken, good] = await Promise.all([
    startMirror(),
    startMirror(),
    startReceiver(),
    startReceiver(),
  ]);
  broken.handle = answering(500);
  const settings = `alert_after: 0\nrefresh: 100ms\nnodes:\n  - ${steady.url}\n  - ${flaky.url}\n`;
  const waypost = withAdmin(await startRedirector(settings, ["--api-port", "0"]));
  const alertTo = ({ hook }) => {
    writeFileSync(join(waypost.cwd, "waypost.yml"), `${settings}alert: ${hook}\n`);
    return waypost.call("POST", "/reload");
  };
  await flaky.stop();
  await alertTo(broken);
  expect(await broken.message(2)).toEqual(await broken.message(1));
  await flaky.start();
  const { results } = await until(async () => {
    const answer = await waypost.call("GET", "/problems");
    return answer.results.some(({ detail }) => detail.includes("2 messages waiting")) && answer;
  });
  expect(results).toMatchObject([{ key: "alerts-failing", detail: expect.stringContaining("status 500") }]);

  await alertTo(good);
  await good.message(2);
  expect(good.bodies().map(({ state }) => state)).toEqual(["firing", "resolved"]);
  await until(async () => (await waypost.call("GET", "/problems")).total === 0);
  expect(waypost.stderr + JSON.stringify(results)).not.toContain("s3cret");
});

test("check sends a test alert only when asked to, and never prints the URL", async () => {
  const [mirror, receiver] = [await startMirror(), await startReceiver()];
  const hook = receiver.hook.replace("//", "//me:pa%20ss@");
  const check = (...args) => runWaypost(["check", "--probe", "--nodes", mirror.url, ...args], { cwd: folder() });
  const plain = await check("--alert", hook);
  expect([plain.code, receiver.requests.length]).toEqual([0, 0]);

  const sent = await check("--alert", hook, "--test-alert");
  expect([sent.code, sent.stdout.endsWith("The test alert was delivered.\n")]).toEqual([0, true]);
  expect(receiver.bodies()).toMatchObject([{ state: "test", text: expect.stringContaining("Alerts arrive here") }]);
  expect(receiver.requests[0].headers.authorization).toBe(`Basic ${btoa("me:pa ss")}`);

  receiver.handle = answering(403);
  const refused = await check("--alert", hook, "--test-alert");
  expect([refused.code, refused.stdout.endsWith("The test alert failed: status 403\n")]).toEqual([1, true]);
  const [unset, mistyped] = [await check("--test-alert"), await check("--alert", "chat.example/hooks/s3cret")];
  expect(unset.stderr).toContain("--test-alert needs a receiver");
  expect(mistyped.stderr).toContain("--alert: expected an http:// or https:// URL");
  for (const { stdout, stderr } of [plain, sent, refused, mistyped]) expect(stdout + stderr).not.toContain("s3cret");
});
