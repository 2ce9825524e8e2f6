import { afterEach, expect, test } from "bun:test";
import { cleanUp } from "../support/cleanup.ts";
import { releasedData } from "../support/formats.ts";
import { startServer } from "../support/http.ts";
import { from } from "../support/mirrors.ts";
import { answering, enqueue, startMode, startProxy } from "../support/proxy.ts";

afterEach(cleanUp);

test("a queue of format 1 keeps its order, its requests, its paths and its dead letter", async () => {
  const node = await startServer((request, response) =>
    answering(request.url === "/doc?v=1" ? 503 : 200)(request, response),
  );
  const waypost = await startProxy([node], ["--data", releasedData(1)]);
  // Only the stored hash of its path can put this behind the queued PUT.
  const newer = await enqueue(waypost, "/doc?v=2", { method: "PUT", body: "new" });
  node.handle = answering(200);
  await waypost.drained();
  const [letter, ...others] = (await waypost.call("GET", "/dead-letters")).results;
  expect([letter.reason, others]).toEqual([expect.stringContaining("500"), []]);
  await waypost.call("POST", `/dead-letters/${letter.id}/replay`);
  await waypost.drained();

  const delivered = node.requests.slice(node.requests.findLastIndex(({ url }) => url === "/doc?v=1"));
  expect(
    delivered.map(({ method, url, body, headers }) => [
      method,
      url,
      body.toString("latin1"),
      headers["idempotency-key"],
    ]),
  ).toEqual([
    ["PUT", "/doc?v=1", "\x00\xff\n", "01a29064-167d-7327-8412-5cb2b3be96f4"],
    ["DELETE", "/old", "", "01a29064-167e-7f26-a4ee-0f85ea000d68"],
    ["POST", "/last", "z", "mine"],
    ["PUT", "/doc?v=2", "new", newer],
    ["POST", "/poison", "bad", "01a29064-167b-708b-a678-4eb7fa902feb"],
  ]);
  expect(delivered[0].headers["x-show"]).toBe("pod");
  expect(node.requests.map(({ url }) => url)).not.toContain("/done");
});

test("counts and node changes of format 1 are all there", async () => {
  const args = ["--ping", "off", "--data", releasedData(1), "--counts-days", "36500"];
  const waypost = await startMode("redirect", ["http://a.test;weight=2", "http://b.test"], args);
  expect((await (await waypost.api("/downloads")).json()).results).toEqual([
    { key: "ep1.mp3", requests: 3, downloads: 2 },
    { key: "café.mp3", requests: 1, downloads: 1 },
  ]);
  expect((await waypost.call("GET", "/nodes")).results).toMatchObject([
    { host: "a.test", weight: 2, maintenance: true },
    { host: "c.test", weight: 3, maintenance: false },
  ]);
});

test("sticky clients keep the mirrors that the first release gave them", async () => {
  const nodes = ["http://a.test;weight=2", "http://b.test", "http://c.test"];
  const waypost = await startMode("redirect", nodes, ["--ping", "off", "--sticky"]);
  let mirrors = "";
  for (let index = 0; index < 24; index++) {
    const headers = from(index % 2 ? `198.51.100.${index}` : `2001:db8:${index}::1`);
    mirrors += new URL((await waypost.get("/a", { headers })).headers.get("location")).hostname[0];
  }
  expect(mirrors).toBe("abbaacabaabacaabbaacaaaa");
});
