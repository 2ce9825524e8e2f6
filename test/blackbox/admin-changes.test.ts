import { afterEach, expect, test } from "bun:test";
import { cleanUp, folder } from "../support/cleanup.ts";
import { startServer } from "../support/http.ts";
import { answering, deadUrl, enqueue, startMode } from "../support/proxy.ts";
import { until } from "../support/wait.ts";

afterEach(cleanUp);

const replicate = (nodes, ...args) => startMode("replicate", nodes, ["--ping", "off", ...args]);
const urlsAt = ({ requests }) => requests.map(({ url }) => url).sort();

test("every route that changes state refuses a query key that it does not know", async () => {
  const node = new URL(await deadUrl());
  const waypost = await replicate([node.origin]);
  const id = await enqueue(waypost, "/");
  const routes = [
    "DELETE /nodes",
    "DELETE /nodes/127.0.0.1",
    `DELETE /nodes/127.0.0.1/${node.port}`,
    "PUT /nodes",
    `PUT /nodes/127.0.0.1/${node.port}`,
    `DELETE /queues/${node.host}`,
    `POST /queues/${node.host}/skip`,
    `DELETE /entries/${id}`,
    "DELETE /dead-letters",
    `DELETE /dead-letters/${id}`,
    `POST /dead-letters/${id}/replay`,
    "POST /reload",
  ];
  for (const route of routes) {
    const [method, path] = route.split(" ");
    const { status, info } = await waypost.call(method, `${path}?port=8080`, { active: false });
    expect([route, status, info]).toEqual([route, 400, expect.stringMatching(/^port: unknown query key/)]);
  }
  for (const query of ["=8080", "8080", "service=default&service=other", "Service=default"]) {
    expect((await waypost.call("DELETE", `/nodes?${query}`)).status).toBe(400);
  }
  expect((await waypost.call("POST", "/nowhere?a=b")).status).toBe(404);
  expect((await waypost.call("GET", "/nodes?_=1")).results).toMatchObject([{ active: true, backlog: 1 }]);
  expect((await waypost.call("DELETE", "/nodes?service=default&pretty=true")).discarded).toBe(1);
});

test("a new port moves the backlog of every node at the old one", async () => {
  const [old, node] = [new URL(await deadUrl()), await startServer()];
  const waypost = await replicate([`${old.origin}/a`, `${old.origin}/b`]);
  await enqueue(waypost, "/1");
  const answer = await waypost.call("PUT", `/nodes/127.0.0.1/${old.port}`, { port: node.port });
  expect([answer.status, answer.discarded]).toEqual([202, undefined]);
  await waypost.drained();
  expect(urlsAt(node)).toEqual(["/a/1", "/b/1"]);
});

test.each([
  ["a new port", "/base", true],
  ["a new port", "", true],
  ["its old address", "", false],
])("a node that has left the config gets its backlog at %s (path '%s')", async (_, path, moves) => {
  const [data, stays, gone, fresh] = [folder(), await startServer(), await startServer(), await startServer()];
  await gone.stop();
  const first = await replicate([stays, gone.url + path], "--data", data);
  await first.get("/1", { method: "POST" });
  await first.stop();
  const waypost = await replicate([stays], "--data", data);
  await gone.start();
  const answer = await waypost.call("PUT", `/nodes/127.0.0.1/${gone.port}`, moves ? { port: fresh.port } : {});
  expect([answer.status, answer.discarded]).toEqual([201, undefined]);
  await waypost.drained();
  expect(urlsAt(moves ? fresh : gone)).toEqual([`${path}/1`]);
});

test.each(["one", "a list"])("resuming %s clears that node's divergence, and no other change does", async (form) => {
  const nodes = [await startServer(answering(403)), await startServer(), await startServer()];
  const waypost = await replicate(nodes);
  const isDiverged = async () =>
    (await waypost.call("GET", "/problems")).results.some(({ key }) => /diverge/.test(key));
  const put = ({ port }, fields) =>
    form === "one"
      ? waypost.call("PUT", `/nodes/127.0.0.1/${port}`, fields)
      : waypost.call("PUT", "/nodes", [{ host: "127.0.0.1", port, ...fields }]);
  await waypost.get("/", { method: "PUT" });
  await until(isDiverged);
  await put(nodes[0], { weight: 2 });
  await put(nodes[1], { maintenance: false });
  expect(await isDiverged()).toBe(true);
  await put(nodes[0], { maintenance: false });
  await until(async () => !(await isDiverged()));
});

test("a query in a node's URL is part of its name in the admin API and the metrics, and stays out of the log", async () => {
  const { url, port } = await startServer();
  const [first, second] = ["one", "two"].map((name) => `${url}/live?token=secret-${name}`);
  const data = ["--data", folder(), "--dbg"];
  const waypost = await startMode("redirect", [first, second], data);
  const change = { server: second, weight: 5, country: ["UK"] };
  expect((await waypost.call("PUT", `/nodes/127.0.0.1/${port}`, change)).results).toMatchObject([change]);
  expect(await waypost.metric("node_weight{.*secret-two")).toBe(5);
  expect((await waypost.get("/default")).headers.get("location")).toContain("secret-");
  await waypost.stop();
  const next = await startMode("redirect", [`${second};weight=2`], data);
  await next.logged(/replaces its change/);
  expect(waypost.stderr + next.stderr).not.toContain("secret-");
});
