import { afterEach, expect } from "bun:test";
import { cleanUp } from "../support/cleanup.ts";
import { startServer } from "../support/http.ts";
import { askJetStream, natsConfig, startNats, startNatsCluster, startNatsQueue } from "../support/nats.ts";
import { testWith } from "../support/programs.ts";
import { answering, enqueue } from "../support/proxy.ts";
import { until } from "../support/wait.ts";

afterEach(cleanUp);

const test = testWith("nats-server");

test("a cluster that fills up refuses new writes, and still drains, into dead letters too", async () => {
  const node = await startServer(answering(503));
  const { urls, servers } = await startNatsCluster(natsConfig("jetstream { max_file_store: 32MB }"));
  const waypost = await startNatsQueue(node, ["--nats", urls]);
  const post = (path) => waypost.get(path, { method: "POST", body: Buffer.alloc(200_000) });
  let accepted = 0;
  while (accepted < 200 && (await post(`/${accepted}`)).status === 202) accepted++;
  expect(accepted).toBeWithin(40, 150);
  expect(await (await post("/refused")).text()).toContain("storage is full");
  const arrived = new Set();
  node.handle = ({ url }, response) => response.writeHead(arrived.add(url).size % 4 ? 400 : 200).end();
  await waypost.drained();
  expect([...arrived]).toEqual(Array.from({ length: accepted }, (_, count) => `/${count}`));
  await until(async () => (await post("/again")).status === 202);
  for (const { log } of servers) expect(log).not.toMatch(/resource limits exceeded|out of resources/i);
});

test("a write that the followers confirm late gets 202, and is stored once", async () => {
  const node = await startServer(answering(503));
  const { urls, servers, leaderOf } = await startNatsCluster();
  await (await startNatsQueue(node, ["--nats", urls])).stop();
  const leader = await leaderOf("waypost_log");
  const followers = servers.filter((server) => server !== leader);
  const waypost = await startNatsQueue(node, ["--nats", leader.url]);
  await enqueue(waypost, "/first");
  await enqueue(waypost, "/second");
  for (const follower of followers) follower.signal("SIGSTOP");
  const late = enqueue(waypost, "/late");
  await Bun.sleep(2500);
  for (const follower of followers) follower.signal("SIGCONT");
  await late;
  await leaderOf("waypost_log");
  expect((await askJetStream([leader], "$JS.API.STREAM.INFO.waypost_log")).state.messages).toBe(3);
});

test("a write that NATS never confirms gets a 503 that says it may have been stored", async () => {
  const nats = await startNats();
  const waypost = await startNatsQueue(await startServer(answering(503)), ["--nats", nats.url]);
  // From here on the stream stores what it gets, and sends no answer.
  const { config } = await askJetStream([nats], "$JS.API.STREAM.INFO.waypost_log");
  await askJetStream([nats], "$JS.API.STREAM.UPDATE.waypost_log", { ...config, no_ack: true });
  const response = await waypost.get("/", { method: "POST" });
  const text = await response.text();
  expect([response.status, text]).toEqual([503, expect.stringContaining("may have been stored")]);
  expect(text).not.toContain("not accepted");
  expect((await askJetStream([nats], "$JS.API.STREAM.INFO.waypost_log")).state.messages).toBe(1);
});
