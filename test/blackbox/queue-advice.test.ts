// What clients and operators are told when the queue is in the way.
import { afterEach, expect, test } from "bun:test";
import { cleanUp } from "../support/cleanup.ts";
import { startServer } from "../support/http.ts";
import { answering, deadUrl, enqueue, startApp, startProxy } from "../support/proxy.ts";
import { onEachStore } from "../support/stores.ts";
import { until } from "../support/wait.ts";
import { runWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

const move = (waypost, from, to) => waypost.get(from, { method: "MOVE", headers: { Destination: to } });

onEachStore((it, storeArgs) => {
  it("a MOVE goes behind a queued PUT of its source or its Destination", async () => {
    const app = await startApp("a");
    app.onWrite = ({ method }) => (method === "PUT" ? 503 : 201);
    const waypost = await startProxy([app], ["--queue", "PUT, MOVE /draft", ...(await storeArgs())]);
    await enqueue(waypost, "/draft", { method: "PUT" });
    const statuses = [];
    for (const [from, to] of [
      ["/draft", "/final"],
      ["/other", "http://a.example/draft"],
      ["/other", "/free"],
    ]) {
      statuses.push((await move(waypost, from, to)).status);
    }
    app.onWrite = () => 201;
    await waypost.drained();
    expect([statuses, app.taken, app.requests.at(-1).method]).toEqual([
      [202, 503, 201],
      ["/other", "/draft", "/draft"],
      "MOVE",
    ]);
  });

  it("a backlog that is stuck on a sick node gets no finishing time", async () => {
    const app = await startApp("a");
    const gate = Promise.withResolvers();
    app.onWrite = () => gate.promise;
    const waypost = await startProxy([app], ["--queue-upfront", "--queue-concurrency", "4", ...(await storeArgs())]);
    for (let count = 0; count < 8; count++) await enqueue(waypost, `/${count}`);
    const backlog = async () => (await waypost.call("GET", "/queues")).results[0];
    await backlog();
    gate.resolve(500);
    await until(async () => (await backlog()).depth === 5 && app.offered.includes("/6"));
    expect(await backlog()).toMatchObject({ eta_seconds: null, per_second: null });
  });

  it("a queue that is full of dead letters says so", async () => {
    const args = ["--max-queue", "1", "--queue-max-age", "1s", ...(await storeArgs())];
    const waypost = await startProxy([await deadUrl()], args);
    const refusal = async () => (await (await waypost.get("/", { method: "POST" })).json()).message;
    await enqueue(waypost, "/");
    await waypost.drained();
    expect(await refusal()).toMatch(/full of dead letters.*--max-queue 1/);
  });
});

test("a Destination cannot climb out of a node's base path", async () => {
  const node = await startServer(answering(201));
  const waypost = await startProxy([`${node.url}/app`]);
  for (const to of ["/../n", "../n", "http://a.example/x/%2e%2e/%2E./n"]) {
    expect([to, (await move(waypost, "/o", to)).status]).toEqual([to, 400]);
  }
  expect([(await move(waypost, "/o", "/n..")).status, node.requests.length]).toEqual([201, 1]);
});

test("waypost queue prints no estimate for an older server, which gives none", async () => {
  const results = [{ consumer: "cluster", depth: 1, bytes: 9, oldest_age_seconds: 2, stuck_on: null, orphaned: false }];
  const body = JSON.stringify({ data: { success: true, total: 1, results, dead_letters: 0 } });
  const older = await startServer(answering(200, body, { "Content-Type": "application/json" }));
  expect((await runWaypost(["queue", "--api-port", `${older.port}`])).stdout).toMatch(/^cluster +1 +9 +2s *$/m);
});
