import { afterEach, expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync, statSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { cleanUp, folder } from "../support/cleanup.ts";
import { rawRequest, startServer } from "../support/http.ts";
import { startWebDav } from "../support/nginx.ts";
import { testUnless, testWith } from "../support/programs.ts";
import { answering, deadUrl, enqueue, openSocket, startMode, startProxy } from "../support/proxy.ts";
import { startProgram } from "../support/scripts.ts";
import { startVolume, whyNoVolume } from "../support/volume.ts";
import { until } from "../support/wait.ts";
import { runWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

const EPISODE = randomBytes(5_000_000);
const HALF_AN_UPLOAD = `PUT /half HTTP/1.1\r\nHost: a\r\nContent-Length: 4000000\r\n\r\n${"x".repeat(2_000_000)}`;

function bodyFiles(data) {
  const bodies = join(data, "bodies");
  return existsSync(bodies) ? readdirSync(bodies).map((name) => join(bodies, name)) : [];
}

const unsized = (bytes) => new Blob([bytes]).stream().pipeThrough(new TransformStream());
const episodesAt = (node) => node.requests.map(({ url, body }) => [url, EPISODE.equals(body)]);

test("an upload waits in a private file, not in memory, and reaches every node after kill -9", async () => {
  const [data, nodes] = [folder(), [await startServer(), await startServer()]];
  const start = () => startMode("replicate", nodes, ["--ping", "off", "--data", data, "--max-buffered", "1MB"]);
  await nodes[1].stop();
  const first = await start();
  expect((await first.get("/sized", { method: "PUT", body: EPISODE })).status).toBe(200);
  expect((await first.get("/chunked", { method: "PUT", body: unsized(EPISODE) })).status).toBe(200);
  await openSocket(first.port, HALF_AN_UPLOAD);
  await until(() => bodyFiles(data).length === 3);
  expect(bodyFiles(data).map((path) => statSync(path).mode & 0o777)).toEqual([0o600, 0o600, 0o600]);
  await first.stop("SIGKILL");

  await nodes[1].start();
  await (await start()).drained();
  for (const node of nodes)
    expect(episodesAt(node)).toEqual([
      ["/sized", true],
      ["/chunked", true],
    ]);
  await until(() => bodyFiles(data).length === 0);
});

test("an upload that breaks off, stalls or outgrows --max-body leaves nothing behind", async () => {
  const [data, node] = [folder(), await startServer()];
  const waypost = await startProxy(
    [node],
    ["--queue-upfront", "--data", data, "--max-body", "4MB", "--idle-timeout", "2s"],
  );
  for (const leave of [(client) => client.destroy(), () => {}]) {
    const client = await openSocket(waypost.port, HALF_AN_UPLOAD);
    await until(() => bodyFiles(data).length === 1);
    leave(client);
    await until(() => bodyFiles(data).length === 0);
  }
  const response = await waypost.get("/", { method: "PUT", body: unsized(EPISODE) });
  expect([response.status, (await response.json()).message]).toEqual([413, expect.stringContaining("--max-body")]);
  await until(() => bodyFiles(data).length === 0);
  expect([node.requests, await waypost.metric("queue_entries"), await waypost.metric("proxy_buffered_bytes")]).toEqual([
    [],
    0,
    0,
  ]);
});

test("an upload that the queue has no room for is refused, before it is sent if it could never fit", async () => {
  const data = folder();
  const waypost = await startProxy([await deadUrl()], ["--data", data, "--max-queue-bytes", "8MB"]);
  await enqueue(waypost, "/", { body: EPISODE });
  expect((await waypost.get("/", { method: "POST", body: EPISODE })).status).toBe(503);
  await until(() => bodyFiles(data).length === 1);
  const head = "POST / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 9000000\r\n\r\n";
  expect(await rawRequest(waypost.port, head)).toMatch(/^HTTP\/1\.1 503.*--max-queue-bytes/s);
});

test("a live upload is retried from its file, wherever the first node fails", async () => {
  const failAfter = (bytes) => (request) => {
    let seen = 0;
    request.on("data", ({ length }) => {
      seen += length;
      if (seen >= bytes) request.socket.destroy();
    });
  };
  for (const bytes of [1, 2_000_000, EPISODE.length]) {
    const [data, faulty, good] = [folder(), await startServer(failAfter(bytes), { stream: true }), await startServer()];
    const waypost = await startProxy([faulty, good], ["--policy", "priority", "--data", data]);
    expect((await waypost.get("/ep", { method: "PUT", body: EPISODE })).status).toBe(200);
    expect([faulty.requests.length, episodesAt(good)]).toEqual([1, [["/ep", true]]]);
    await until(() => bodyFiles(data).length === 0);
  }
});

test("a live upload that could not be repeated never touches the disk", async () => {
  const [data, node] = [folder(), await startServer()];
  await (await startProxy([node], ["--data", data])).get("/ep", { method: "POST", body: EPISODE });
  expect([episodesAt(node), existsSync(join(data, "bodies"))]).toEqual([[["/ep", true]], false]);
});

test("a body file that was cut short becomes a dead letter, and no node takes it for whole", async () => {
  const [data, node] = [folder(), await startServer(answering(201))];
  await node.stop();
  const waypost = await startProxy([node], ["--data", data]);
  await enqueue(waypost, "/cut", { body: EPISODE });
  truncateSync(bodyFiles(data)[0], 1_000_000);
  await enqueue(waypost, "/whole", { body: EPISODE });
  await node.start();
  await waypost.drained();
  expect(episodesAt(node)).toEqual([["/whole", true]]);
  expect((await waypost.call("GET", "/dead-letters")).results).toMatchObject([
    { reason: expect.stringContaining("1000000 of 5000000") },
  ]);
});

testUnless(whyNoVolume())("on a full disk a large write gets 503, while small and live ones go on", async () => {
  const [volume, node] = [await startVolume(6), await startServer()];
  const args = ["--data", volume.data, "--queue", "PUT /queued", "--queue-upfront"];
  const waypost = await startProxy([node], args, volume.options);
  const free = volume.freeMb();
  for (const body of [EPISODE, unsized(EPISODE)]) {
    const response = await waypost.get("/queued", { method: "PUT", body });
    expect([response.status, (await response.json()).message]).toEqual([503, expect.stringMatching(/disk .* is full/)]);
  }
  for (const body of [EPISODE, unsized(EPISODE)]) await waypost.get("/live", { method: "PUT", body });
  expect(episodesAt(node)).toEqual([
    ["/live", true],
    ["/live", true],
  ]);
  await until(() => volume.freeMb() > free - 0.2, "the space to come back");
  await enqueue(waypost, "/queued", { method: "PUT", body: EPISODE.subarray(0, 1_000_000) });
});

test("--max-body may exceed the memory, but not with NATS, and warns when it exceeds the queue", async () => {
  const check = (...args) => runWaypost(["check", "--mode", "replicate", "--nodes", "http://127.0.0.1:1", ...args]);
  const said = ({ code, stdout, stderr }) => [code, /--max-buffered,|--max-queue-bytes,/.exec(stdout + stderr)?.[0]];
  expect(said(await check("--max-body", "1GiB"))).toEqual([0, undefined]);
  expect(said(await check("--max-body", "8GiB"))).toEqual([0, "--max-queue-bytes,"]);
  expect(said(await check("--max-body", "1GiB", "--nats", "nats://127.0.0.1:1"))).toEqual([1, "--max-buffered,"]);
});

function treeOf({ root }) {
  const names = readdirSync(root, { recursive: true }).sort();
  return names.map((name) => [name, statSync(join(root, name)).isFile() && readFileSync(join(root, name), "latin1")]);
}

testWith("nginx", "litmus")("litmus leaves three WebDAV servers alike, though one is away midway", async () => {
  const litmus = async (url, suite) => {
    const program = startProgram(["litmus", "-k", url], { env: { TESTS: suite } });
    await program.exited;
    // A result is printed over its test's name, after a carriage return.
    return program.output.match(/\d+\. \w+\.* (?:pass|FAIL|SKIPPED|WARNING)/g);
  };
  const [alone, ...nodes] = [await startWebDav(), await startWebDav(), await startWebDav(), await startWebDav()];
  const waypost = await startMode("replicate", nodes, ["--refresh", "200ms"]);
  const compare = async (suite) => {
    const expected = await litmus(`${alone.url}/`, suite);
    expect(expected.filter((line) => line.endsWith("pass")).length).toBeGreaterThan(5);
    expect(await litmus(`${waypost.url}/`, suite)).toEqual(expected);
  };
  const settle = async () => {
    await waypost.drained();
    for (const node of nodes) expect(treeOf(node)).toEqual(treeOf(alone));
  };
  await compare("basic");
  await settle();
  await nodes[1].stop();
  await compare("copymove");
  // litmus tidies up, so these leave something to compare.
  for (const { url } of [alone, waypost]) {
    const send = (method, path, init) => fetch(url + path, { method, proxy: false, ...init });
    await send("MKCOL", "/s2/");
    await send("PUT", "/s2/e.part", { body: EPISODE });
    expect((await send("MOVE", "/s2/e.part", { headers: { Destination: `${url}/s2/e.mp3` } })).ok).toBe(true);
  }
  await nodes[1].start();
  await compare("copymove");
  await settle();
  expect(EPISODE.equals(readFileSync(join(nodes[1].root, "s2/e.mp3")))).toBe(true);
  expect(await waypost.metric("divergences_total")).toBe(0);
});
