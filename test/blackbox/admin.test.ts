import { afterEach, describe, expect, test } from "bun:test";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { cleanUp, folder } from "../support/cleanup.ts";
import { freePort, rawRequest, startServer } from "../support/http.ts";
import { findProgram, testWith } from "../support/programs.ts";
import { answering, deadUrl, enqueue, startMode, startProxy, withAdmin } from "../support/proxy.ts";
import { until } from "../support/wait.ts";
import { runWaypost, startWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

async function startOnFile(cwd, args = []) {
  return withAdmin(await startWaypost(["--api-port", "0", ...args], { cwd }));
}

describe("Spawn's routes", () => {
  async function startSpawn() {
    const [a, b] = [await startServer(), await startServer()];
    const nodes = [
      { host: "127.0.0.1", port: a.port, priority: 0, active: true, maintenance: false },
      { host: "localhost", port: b.port, priority: 2, active: true, maintenance: false },
    ];
    return [await startOnFile(folder({ "spawn.conf": JSON.stringify({ nodes }) })), ...nodes];
  }

  test("list nodes in priority order, in Spawn's wrapper", async () => {
    const [waypost, a, b] = await startSpawn();
    await until(async () => (await waypost.metric("node_up")) === 2);
    const extras = { service: "default", weight: 1, health: "up", reason: "status 200", backlog: 0 };
    const answer = await (await waypost.api("/nodes")).json();
    expect(Object.keys(answer)).toEqual(["duration", "took", "data"]);
    expect([Number.isInteger(answer.duration), /^[\d.]+(µs|ms|s)$/.test(answer.took)]).toEqual([true, true]);
    expect(answer.data).toMatchObject({ success: true, total: 2, results: [{ ...b, ...extras }, a] });
    expect((await waypost.call("GET", "/nodes/LOCALHOST")).results).toMatchObject([b]);
    expect((await waypost.call("GET", `/nodes/127.0.0.1/${a.port}`)).results).toMatchObject([a]);
    expect(await (await waypost.api("/nodes?pretty=true")).text()).toContain('\n  "data": {\n');
    const missing = { status: 404, success: false, error: 404, message: "Not found", info: expect.any(String) };
    expect(await waypost.call("GET", "/nodes/localhost/1")).toEqual(missing);
  });

  test("merge, add, rename and delete nodes", async () => {
    const [waypost, a, b] = await startSpawn();
    const [port, other] = [await freePort(), await freePort()];
    const put = (path, body) => waypost.call("PUT", path, body);
    expect(await put(`/nodes/localhost/${b.port}`, { priority: -1 })).toMatchObject({
      status: 202,
      results: [{ ...b, priority: -1 }],
    });
    expect(await put(`/nodes/localhost/${port}`, { priority: 5 })).toMatchObject({
      status: 201,
      results: [{ port, active: false }],
    });
    const [read] = (await waypost.call("GET", `/nodes/localhost/${port}`)).results;
    const renamed = await put(`/nodes/localhost/${port}`, { ...read, host: "127.0.0.1" });
    expect(renamed).toMatchObject({ status: 202, results: [{ host: "127.0.0.1", port, priority: 5 }] });
    expect((await put(`/nodes/127.0.0.1/${port}`, { port: a.port })).status).toBe(409);
    expect(
      await put("/nodes", [
        { ...a, maintenance: true },
        { host: "::1", port: other },
      ]),
    ).toMatchObject({ status: 202, total: 2 });
    expect((await waypost.call("GET", "/nodes")).results.map((node) => node.port)).toEqual([
      port,
      a.port,
      other,
      b.port,
    ]);

    expect((await waypost.call("DELETE", "/nodes/unknown.test")).status).toBe(404);
    expect(await waypost.call("DELETE", `/nodes/::1/${other}`)).toMatchObject({ status: 200, success: true, total: 1 });
    expect((await waypost.call("DELETE", "/nodes/127.0.0.1")).total).toBe(2);
    expect((await waypost.call("DELETE", "/nodes")).total).toBe(1);
    expect([(await waypost.call("GET", "/nodes")).status, (await waypost.call("DELETE", "/nodes")).status]).toEqual([
      404, 200,
    ]);
  });

  test("refuse bad input, and change nothing", async () => {
    const [waypost, a] = await startSpawn();
    const settings = async () =>
      (await waypost.call("GET", "/nodes")).results.map(({ server, priority }) => server + priority);
    const before = await settings();
    const here = `/nodes/127.0.0.1/${a.port}`;
    const bodies = [
      "",
      "{",
      "[]",
      "null",
      '{"priority":1.5}',
      '{"active":"yes"}',
      '{"weight":-1}',
      '{"port":0}',
      '{"host":""}',
    ];
    for (const [method, path, body] of [
      ...bodies.map((text) => ["PUT", here, text]),
      ["PUT", here, { priority: 7, maintainance: true }],
      ["PUT", here, { priority: 7, server: "http://localhost:1" }],
      ["PUT", "/nodes/bad%20host/80", {}],
      ["PUT", "/nodes/a@localhost/80", {}],
      ["PUT", "/nodes/localhost/0", {}],
      ["PUT", "/nodes/localhost", {}],
      ["PUT", "/nodes//80", {}],
      ["PUT", "/nodes", { ...a, priority: 7 }],
      ["PUT", "/nodes", [{ ...a, priority: 7 }, { host: "localhost" }]],
      ["GET", "/nodes/localhost/http"],
      ["DELETE", "/nodes/"],
      ["DELETE", "/nodes/localhost/"],
    ]) {
      expect([method, path, body, (await waypost.call(method, path, body)).error]).toEqual([method, path, body, 400]);
    }
    const large = JSON.stringify({ priority: 7, padding: "x".repeat(1 << 20) });
    for (const body of [large, new Blob([large]).stream().pipeThrough(new TransformStream())]) {
      expect((await waypost.api(here, { method: "PUT", body })).status).toBe(413);
    }
    expect(await settings()).toEqual(before);
  });

  test("give help, information, and metrics as a table unless the caller is Prometheus", async () => {
    const [waypost, a, b] = await startSpawn();
    const text = async (path, headers) => (await waypost.api(path, { headers })).text();
    for (const [path, method] of [
      ["", "GET"],
      ["/nodes", "PUT"],
      ["/nodes/get", "GET"],
      ["/nodes/set", "PUT"],
      ["/nodes/delete", "DELETE"],
    ]) {
      expect(await text(`/list${path}`)).toMatch(new RegExp(`^${method} +/nodes`, "m"));
    }
    expect(await waypost.call("GET", "/info")).toMatchObject({
      host: expect.any(String),
      runtime: expect.stringMatching(/Bun|Deno/),
    });
    await waypost.call("PUT", `/nodes/localhost/${b.port}`, { maintenance: true });
    for (const method of ["GET", "POST", "PUT", "DELETE"]) await waypost.get("/", { method });
    const none = { get: 0, set: 0, delete: 0 };
    expect(JSON.parse(await text("/metrics?format=json"))).toEqual({
      [`127.0.0.1:${a.port}`]: { success: { get: 1, set: 2, delete: 1 }, failure: none, queued: none },
      [`localhost:${b.port}`]: { success: none, failure: none, queued: { get: 0, set: 2, delete: 1 } },
    });
    expect(await text("/metrics")).toMatch(/\| SUCCESS +\| +1 \| +2 \| +1 \|/);
    expect(await text("/metrics", { Accept: "text/plain;version=0.0.4" })).toContain("# TYPE waypost_node_up gauge");
  });
});

describe("in redirect mode", () => {
  const hostOf = async (waypost, path = "/a") => (await waypost.get(path)).headers.get("location")?.replace(/\/a$/, "");

  test("a mirror is drained, reweighed, added and removed while it runs, and nothing is written", async () => {
    const [a, b, c] = [await startServer(), await startServer(), await startServer()];
    const waypost = await startMode("redirect", [a, b]);
    const used = async () => new Set(await Promise.all(Array.from({ length: 40 }, () => hostOf(waypost))));
    await until(async () => (await waypost.metric("node_up")) === 2);
    await waypost.call("PUT", `/nodes/127.0.0.1/${a.port}`, { maintenance: true });
    expect(await used()).toEqual(new Set([b.url]));
    await waypost.call("PUT", `/nodes/127.0.0.1/${b.port}`, { weight: 0 });
    expect((await waypost.call("PUT", `/nodes/127.0.0.1/${c.port}`, { server: `${c.url}/media/` })).status).toBe(201);
    expect(await used()).toEqual(new Set([`${c.url}/media`]));
    await waypost.call("DELETE", `/nodes/127.0.0.1/${c.port}`);
    expect((await waypost.get("/a")).status).toBe(404);
    expect(readdirSync(waypost.cwd)).toEqual([]);
  });

  test("a change reaches a mirror in every service, unless it names one", async () => {
    const mirror = await startServer();
    const file = `services:\n  one: [${mirror.url}/1]\n  two: [${mirror.url}/2]\n`;
    const waypost = await startOnFile(folder({ "waypost.yml": file }));
    const here = `/nodes/127.0.0.1/${mirror.port}`;
    expect((await waypost.call("PUT", here, { weight: 3 })).total).toBe(2);
    await waypost.call("PUT", `${here}?service=two`, { maintenance: true });
    expect([await hostOf(waypost, "/one/a"), await hostOf(waypost, "/two/a")]).toEqual([`${mirror.url}/1`, undefined]);
    expect((await waypost.call("PUT", `/nodes/127.0.0.1/${await freePort()}`, {})).info).toContain("one, two");
  });

  test("changes are kept in --data, until that node is edited in the file", async () => {
    const [a, b, c, added] = [await deadUrl(), await deadUrl(), await deadUrl(), await deadUrl()];
    const cwd = folder();
    const run = async (weightOfB, change = () => {}) => {
      writeFileSync(join(cwd, "waypost.yml"), `data: state\nnodes: ["${a}", "${b};weight=${weightOfB}", "${c}"]`);
      const waypost = await startOnFile(cwd);
      await change((method, url, body) => waypost.call(method, `/nodes/127.0.0.1/${new URL(url).port}`, body));
      const { results } = await waypost.call("GET", "/nodes");
      await waypost.stop("SIGKILL");
      return results.map(({ server, weight }) => `${server} ${weight}`);
    };
    await run(1, async (call) => {
      for (const url of [a, b, added]) await call("PUT", url, { weight: 7 });
      await call("DELETE", c);
    });
    expect(await run(1)).toEqual([`${a} 7`, `${b} 7`, `${added} 7`]);
    expect(await run(2)).toEqual([`${a} 7`, `${b} 2`, `${added} 7`]);
    expect(await run(1)).toEqual([`${a} 7`, `${b} 1`, `${added} 7`]);
  });

  test.each([
    ['{"version":3}', "from a newer Waypost"],
    ['{"version":1,"chan', "is damaged"],
  ])("stored changes such as %s stop start-up", async (content, message) => {
    const { code, stderr } = await runWaypost([
      "--nodes",
      await deadUrl(),
      "--port",
      "0",
      "--data",
      folder({ "nodes.json": content }),
    ]);
    expect([code, stderr]).toEqual([1, expect.stringContaining(message)]);
  });
});

describe("the guard", () => {
  test("with a token, lets through no route that shows or changes state", async () => {
    const waypost = await startMode("replicate", [await deadUrl()], ["--api-token", "s3cret", "--dbg"]);
    const routes = [...(await (await waypost.api("/list")).text()).matchAll(/^([A-Z]+) +(\/\S*)$/gm)];
    const guarded = routes.filter(([, , path]) => !/^\/(list|ping|assets\/|$)/.test(path));
    expect(guarded.length).toBeGreaterThan(15);
    for (const [, method, path] of guarded) {
      for (const Authorization of ["", "Bearer s3cre", "Bearer s3cret2", "Basic s3cret"]) {
        const { status } = await waypost.api(`${path}?token=s3cret`, { method, headers: { Authorization } });
        expect([method, path, status]).toEqual([method, path, 401]);
      }
    }
    const headers = { Authorization: "Bearer s3cret", Host: "admin.example.org" };
    expect((await waypost.api("/nodes", { headers })).status).toBe(200);
    expect(waypost.stderr).not.toContain("s3cret");
  });

  test("without one, keeps to loopback and refuses a foreign Host or Origin", async () => {
    const waypost = await startMode("redirect", [await deadUrl()], ["--api-host", "0.0.0.0"]);
    expect(waypost.stderr).toMatch(/WARN.*127.0.0.1 only.*admin API listening address=127.0.0.1:/s);
    const own = `localhost:${waypost.apiPort}`;
    const status = async (method, ...lines) => {
      const text = [`${method} /nodes HTTP/1.1`, ...lines, "Connection: close", "", ""].join("\r\n");
      return Number((await rawRequest(waypost.apiPort, text)).slice(9, 12));
    };
    for (const host of ["evil.test", "localhost.evil.test", "127.0.0.1.evil.test:80"]) {
      expect(await status("DELETE", `Host: ${host}`)).toBe(403);
    }
    for (const origin of ["https://evil.test", "null", "http://localhost:1"]) {
      expect(await status("DELETE", `Host: ${own}`, `Origin: ${origin}`)).toBe(403);
    }
    expect([
      await status("GET", `Host: ${own}`, `Origin: http://${own}`),
      await status("GET", "Host: [::1]:1"),
    ]).toEqual([200, 200]);
  });
});

test("queues are listed in pages, show no secrets, and say how many entries a discard took", async () => {
  const waypost = await startProxy([await deadUrl()]);
  const headers = { Authorization: "Bearer hush", Cookie: "a=hush", "X-Api-Key": "hush", "X-Trace": "t1" };
  const ids = [];
  while (ids.length < 5) ids.push(await enqueue(waypost, "/a?page=2&access_token=hush", { headers, body: "hush" }));
  const [queue] = await until(async () =>
    (await waypost.call("GET", "/queues")).results.filter(({ stuck_on }) => stuck_on),
  );
  expect(queue).toMatchObject({
    consumer: "cluster",
    depth: 5,
    head: { id: ids[0], headers: { "x-trace": "t1", cookie: "***" } },
  });
  expect([queue.bytes > 500, queue.oldest_age_seconds > 0]).toEqual([true, true]);
  const walk = async (path) => {
    const found = [];
    for (let after = 0; after !== null; ) {
      const page = await waypost.call("GET", `${path}?limit=2&after=${after}`);
      expect(JSON.stringify(page)).not.toContain("hush");
      found.push(...page.results.map(({ id }) => id));
      after = page.next;
    }
    return found;
  };
  expect(await walk("/queues/cluster")).toEqual(ids);
  for (let count = 0; count < 3; count++) await waypost.call("POST", "/queues/cluster/skip");
  expect([await walk("/dead-letters"), await walk("/queues/cluster")]).toEqual([ids.slice(0, 3), ids.slice(3)]);
  expect((await waypost.call("GET", `/entries/${ids[3]}`)).results).toMatchObject([
    { state: "queued", waiting_for: ["cluster"] },
  ]);
  expect((await waypost.call("DELETE", `/dead-letters/${ids[0]}`)).status).toBe(200);
  expect((await waypost.call("DELETE", "/queues/cluster")).discarded).toBe(2);
  for (const [method, path] of [
    ["GET", `/entries/${ids[0]}`],
    ["GET", `/entries/${ids[4]}`],
    ["POST", `/dead-letters/${ids[0]}/replay`],
    ["POST", "/queues/cluster/skip"],
    ["GET", "/queues/nobody"],
  ]) {
    expect([path, (await waypost.call(method, path)).status]).toEqual([path, 404]);
  }
  expect((await waypost.call("GET", "/dead-letters?limit=5000")).status).toBe(400);
  await enqueue(waypost, "/after");
  expect([await waypost.metric("queue_entries"), waypost.stderr.includes("hush")]).toEqual([1, false]);
});

for (const mode of ["redirect", "proxy", "replicate"]) {
  testWith("promtool")(`metrics in ${mode} mode pass promtool, and do not grow with the paths asked for`, async () => {
    const node = await startServer();
    const service = 'a "quoted" name';
    const cwd = folder({ "waypost.yml": JSON.stringify({ mode, services: { [service]: [node.url] } }) });
    const waypost = await startOnFile(cwd);
    const afterAsking = async (count) => {
      for (let index = 0; index < count; index++)
        await waypost.get(`/${service}/${count}-${index}`, { method: index % 2 ? "PUT" : "GET" });
      return (await waypost.api("/metrics")).text();
    };
    const [few, many] = [await afterAsking(2), await afterAsking(20)];
    expect(many.split("\n").length).toBe(few.split("\n").length);
    const { exitCode, stderr } = Bun.spawnSync([findProgram("promtool"), "check", "metrics"], {
      stdin: Buffer.from(many),
    });
    expect([exitCode, String(stderr)]).toEqual([0, ""]);
    expect(await waypost.metric("request_duration_seconds_count")).toBe(mode === "redirect" ? 11 : 22);
  });
}

test("the nodes and queue commands do the daily jobs", async () => {
  const node = await startServer(answering(200));
  const token = { WAYPOST_API_TOKEN: "t" };
  const waypost = await startMode("replicate", [`${node.url};name=app1`], ["--ping", "off"], { env: token });
  const run = (words, env = token) =>
    runWaypost(words.split(" "), { env: { WAYPOST_API_PORT: `${waypost.apiPort}`, ...env } });
  expect((await run(`nodes drain 127.0.0.1:${node.port}`)).stdout).toContain("up, drained");
  const id = await enqueue(waypost, "/1");
  expect((await run("nodes")).stdout).toMatch(new RegExp(`${node.url} +up, drained +1 +0 +1 `));
  expect((await run("queue")).stdout).toMatch(new RegExp(`${node.url} +1 `));
  expect((await run(`queue skip ${node.url}`)).stdout).toContain(id);
  expect((await run("queue dead")).stdout).toMatch(new RegExp(`${id} .* POST /1`));
  expect(JSON.parse((await run(`queue show ${id}`)).stdout).state).toBe("dead");
  expect((await run("queue replay all")).stdout).toContain("replayed: 1");
  expect((await run("nodes resume app1")).code).toBe(0);
  await until(() => node.requests.length === 1);

  for (const [words, env, message] of [
    ["nodes drain nobody", token, "no node is called nobody"],
    ["nodes", {}, "WAYPOST_API_TOKEN"],
    ["queue replay", token, "expected queue list"],
    ["queue", { WAYPOST_API_PORT: "" }, "--api-port"],
    ["queue", { WAYPOST_API_PORT: `${await freePort()}` }, "is Waypost running?"],
  ]) {
    const { code, stderr } = await run(words, env);
    expect([code, stderr]).toEqual([1, expect.stringContaining(message)]);
  }
});

test("a country that does not exist is warned of when it comes through the API, as it is in a file", async () => {
  const waypost = await startMode("redirect", ["http://a.test"], ["--ping", "off"]);
  expect((await waypost.call("PUT", "/nodes/a.test/80", { country: ["DE", "uk"] })).status).toBe(202);
  await waypost.logged(/UK is not an ISO 3166 country code.*did you mean GB/);
  expect(waypost.stderr).not.toContain("DE is not");
});
