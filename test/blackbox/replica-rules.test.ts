// Replicate mode in front of nodes that disagree, refuse, break and answer slowly.
import { afterEach, expect, test } from "bun:test";
import { cleanUp } from "../support/cleanup.ts";
import { startServer } from "../support/http.ts";
import { startNats } from "../support/nats.ts";
import { testWith } from "../support/programs.ts";
import { enqueue, openSocket, startMode } from "../support/proxy.ts";
import { startReplicas } from "../support/replicas.ts";
import { onEachStore } from "../support/stores.ts";
import { until } from "../support/wait.ts";
import { runWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

async function diverged(waypost) {
  const { results } = await waypost.call("GET", "/queues");
  return results.filter((queue) => queue.diverged).map(({ consumer }) => consumer);
}

async function readers(waypost) {
  const names = new Set();
  for (let count = 0; count < 6; count++) names.add((await waypost.say("GET", "/"))[4]);
  return [...names].sort().join("");
}

async function setAll(waypost, apps, fields) {
  await waypost.call(
    "PUT",
    "/nodes",
    apps.map(({ port }) => ({ host: "127.0.0.1", port, ...fields })),
  );
}

async function letters(waypost) {
  return (await waypost.call("GET", "/dead-letters")).results.map(({ target, status }) => `${target} ${status}`);
}

onEachStore((it, storeArgs) => {
  const start = async (names, args = []) =>
    startReplicas(names, ["--policy", "round-robin", ...(await storeArgs()), ...args]);

  it("when the quickest replica of three answers 403, clients get the success, and it alone is out until resumed", async () => {
    const [waypost, a, b, c] = await start("abc");
    a.onWrite = () => 403;
    b.onWrite = c.onWrite = ({ url }) => until(() => a.offered.includes(url)).then(() => 201);
    for (let count = 0; count < 10; count++) expect(await waypost.say("PUT", `/${count}`)).toMatch(/^201 [bc]$/);
    await waypost.drained();
    expect([await readers(waypost), await letters(waypost)]).toEqual(["bc", []]);
    expect(new Set(waypost.stderr.match(/(?<=diverged.* node=)\S+/g))).toEqual(new Set([a.url]));
    await waypost.stop("SIGKILL");

    const restarted = await waypost.restart();
    expect(await readers(restarted)).toBe("bc");
    expect((await restarted.call("GET", "/problems")).results).toMatchObject([
      { key: `diverged:${a.url}`, detail: expect.stringMatching(/PUT \/0 .* 403, against 201 .*waypost nodes resume/) },
    ]);
    a.onWrite = () => 201;
    expect([await restarted.say("PUT", "/10"), await restarted.say("GET", "/")]).toEqual([
      expect.stringMatching(/^201 [bc]$/),
      expect.stringMatching(/^200 [bc]:\S*\/10$/),
    ]);
    await restarted.drained();
    const nodes = (...words) => runWaypost(["nodes", ...words, "--api-port", `${restarted.apiPort}`]);
    expect((await nodes()).stdout).toMatch(new RegExp(`${a.url} +up, diverged`));
    await setAll(restarted, [b, c], { weight: 0 });
    expect(await readers(restarted)).toBe("a");
    await setAll(restarted, [b, c], { weight: 1 });
    expect((await nodes("resume", a.url)).stdout).not.toContain("diverged");
    expect([await readers(restarted), (await restarted.call("GET", "/problems")).results]).toEqual(["abc", []]);
  });

  it("a replica that comes back empty serves no read, and a 404 to a DELETE marks nobody", async () => {
    const [waypost, , empty] = await start("ab");
    empty.onWrite = () => 404;
    expect(await waypost.say("DELETE", "/0")).toBe("201 a");
    await waypost.drained();
    expect(await diverged(waypost)).toEqual([]);
    await empty.stop();
    await waypost.say("PATCH", "/1");
    await waypost.stop();
    await empty.start();
    const restarted = await waypost.restart();
    await restarted.drained();
    expect([await diverged(restarted), await readers(restarted), await letters(restarted)]).toEqual([
      [empty.url],
      "a",
      [],
    ]);
  });

  it("a client waits for a slow, sound node rather than hear a diverged one, and a shared 4xx is no dead letter", async () => {
    const [waypost, a, b] = await start("ab");
    a.onWrite = () => 403;
    await waypost.say("PUT", "/1");
    await waypost.drained();
    b.onWrite = ({ url }) => (url === "/slow" ? Bun.sleep(2500).then(() => 201) : 422);
    expect([await waypost.say("PUT", "/slow"), await waypost.say("PUT", "/invalid")]).toEqual(["201 b", "422 b"]);
    await waypost.drained();
    expect([await letters(waypost), await diverged(waypost)]).toEqual([[], [a.url]]);
  });

  it("the minority has diverged even if it succeeded, which a node that was away can show later", async () => {
    const [waypost, a, b, c] = await start("abc");
    b.onWrite = c.onWrite = () => 409;
    await waypost.set(c, { maintenance: true });
    expect(await waypost.say("PUT", "/1")).toBe("201 a");
    await until(async () => (await diverged(waypost)).join() === b.url);
    await waypost.set(c, { maintenance: false });
    await waypost.drained();
    expect([await diverged(waypost), await waypost.metric("divergences_total")]).toEqual([[a.url], 1]);
  });

  it("a repeat that is answered differently marks nobody: after a reset, a kill, or a replay", async () => {
    const [waypost, , b] = await start("ab");
    b.onWrite = ({ url, socket }) => {
      if (b.offered.filter((path) => path === url).length > 1) return 409;
      if (url === "/reset") socket.destroy();
      return new Promise(() => {});
    };
    await waypost.say("POST", "/reset");
    await waypost.say("POST", "/skipped");
    await waypost.say("POST", "/killed");
    await until(() => b.offered.includes("/skipped"));
    const [{ id }] = (await waypost.call("POST", `/queues/127.0.0.1:${b.port}/skip`)).results;
    await until(() => b.offered.includes("/killed"));
    await waypost.stop("SIGKILL");
    const restarted = await waypost.restart();
    await restarted.call("POST", `/dead-letters/${id}/replay`);
    await restarted.drained();
    expect(b.offered.join("")).toBe("/reset/reset/skipped/killed/killed/skipped");
    expect([await diverged(restarted), await letters(restarted)]).toEqual([[], []]);
  });

  it("a 403 to a repeat marks the node, since no earlier try explains it", async () => {
    const [waypost, , b] = await start("ab");
    b.onWrite = () => (b.offered.length > 1 ? 403 : 500);
    expect(await waypost.say("PUT", "/1")).toBe("201 a");
    await waypost.drained();
    expect([b.offered, await diverged(waypost)]).toEqual([["/1", "/1"], [b.url]]);
  });

  it("one replica's quick redirect loses to a later success", async () => {
    const [waypost, a, b, c] = await start("abc");
    a.onWrite = () => 303;
    b.onWrite = c.onWrite = () => Bun.sleep(200).then(() => 201);
    expect(await waypost.say("PUT", "/1")).toMatch(/^201 [bc]$/);
  });

  it("a redirect from all does not wait: not for each other, nor for a node that fails or is away", async () => {
    const [waypost, a, b, c] = await start("abc");
    a.onWrite = b.onWrite = c.onWrite = () => 303;
    for (const change of [() => {}, () => Object.assign(c, { onWrite: () => 503 }), () => c.stop()]) {
      await change();
      // At 2 s each, these would outlast the test.
      for (let count = 0; count < 32; count++) expect(await waypost.say("POST", "/form")).toMatch(/^303/);
    }
  });

  it("a 4xx from all goes to the client at once and is no dead letter; beside a hung node, after a wait", async () => {
    const [waypost, a, b, away] = await start("abc");
    await waypost.set(away, { maintenance: true });
    a.onWrite = b.onWrite = away.onWrite = () => 422;
    // At 2 s each, these would outlast the test.
    for (let count = 0; count < 35; count++) expect(await waypost.say("POST", "/invalid")).toMatch(/^422/);
    const gate = Promise.withResolvers();
    b.onWrite = () => gate.promise;
    expect(await waypost.say("POST", "/late")).toBe("422 a");
    gate.resolve(422);
    await waypost.set(away, { maintenance: false });
    await waypost.drained();
    expect([away.offered.length, await letters(waypost), await diverged(waypost)]).toEqual([36, [], []]);
  });

  it("a queued write that all refuse is one dead letter, which goes again if a node that was away accepts it", async () => {
    const [waypost, a, b, away] = await start("abc");
    await setAll(waypost, [a, b, away], { maintenance: true });
    a.onWrite = b.onWrite = ({ url }) => (url === "/good" ? 201 : 400);
    away.onWrite = ({ url }) => (url === "/expired" ? 400 : 201);
    const ids = [
      await enqueue(waypost, "/expired"),
      await enqueue(waypost, "/disputed"),
      await enqueue(waypost, "/good"),
    ];
    await setAll(waypost, [a, b], { maintenance: false });
    await until(async () => (await waypost.metric("queue_entries")) === 3);
    expect(await letters(waypost)).toEqual(["/expired 400", "/disputed 400"]);
    const fate = async (id) => (await waypost.call("GET", `/entries/${id}`)).results[0];
    expect(await fate(ids[2])).toMatchObject({ state: "queued", status: 201, waiting_for: [away.url] });
    expect((await waypost.call("DELETE", `/entries/${ids[2]}`)).status).toBe(409);
    await waypost.set(away, { maintenance: false });
    await waypost.drained();
    expect([await letters(waypost), await fate(ids[1])]).toMatchObject([
      ["/expired 400"],
      { state: "delivered", status: 201 },
    ]);
    expect(a.offered).toEqual(["/expired", "/disputed", "/good"]);
  });

  it("a node that was away gets a refused write once if its letter was replayed, and never if it was deleted", async () => {
    const [waypost, a, away] = await start("ab");
    await setAll(waypost, [a, away], { maintenance: true });
    a.onWrite = ({ url }) => (url === "/bulk" ? 400 : 401);
    const ids = [];
    for (const path of ["/replayed", "/deleted", "/bulk"]) ids.push(await enqueue(waypost, path));
    await waypost.set(a, { maintenance: false });
    await until(async () => (await waypost.metric("queue_entries")) === 3);
    a.onWrite = () => 201;
    expect((await waypost.call("DELETE", "/dead-letters?status=400")).deleted).toBe(1);
    expect((await waypost.call("DELETE", `/dead-letters/${ids[1]}`)).status).toBe(200);
    expect((await waypost.call("POST", `/dead-letters/${ids[0]}/replay`)).status).toBe(202);
    await waypost.set(away, { maintenance: false });
    await waypost.drained();
    expect([a.offered.slice(3), away.offered]).toEqual([["/replayed"], ["/replayed"]]);
    expect([await letters(waypost), await diverged(waypost)]).toEqual([[], []]);
  });

  it("500s that clients heard never fill the queue, even while a node is away", async () => {
    const [waypost, a, away] = await start("ab", ["--max-queue", "5"]);
    await waypost.set(away, { maintenance: true });
    a.onWrite = ({ url }) => (url === "/bad" ? 500 : 201);
    for (const good of ["/1", "/2"]) {
      for (let count = 0; count < 6; count++) expect(await waypost.say("POST", "/bad")).toBe("500 a");
      expect(await waypost.say("POST", good)).toBe("201 a");
    }
    expect([await waypost.metric("dead_letters"), await waypost.metric("dropped_dead_letters_total")]).toEqual([5, 7]);
    expect(await waypost.say("POST", "/bad")).toBe("500 a");
    await waypost.set(away, { maintenance: false });
    await waypost.drained();
    expect(away.offered).toEqual(["/1", "/2"]);
    await until(async () => (await waypost.say("GET", "/")) === "200 b:/1/2");
  });

  it("a write that breaks every node's connection is a dead letter, but is never skipped once one accepted it", async () => {
    const [waypost, a, b] = await start("ab", ["--max-tries", "2"]);
    a.onWrite = ({ url }) => (url === "/poison" ? 502 : 201);
    b.onWrite = ({ socket }) => new Promise(() => socket.destroy());
    expect(await waypost.say("POST", "/poison")).toMatch(/^502/);
    expect(await waypost.say("POST", "/half")).toBe("201 a");
    await until(() => b.offered.filter((path) => path === "/half").length > 3);
    b.onWrite = () => 201;
    await waypost.drained();
    expect([(await letters(waypost)).length, a.offered, b.taken]).toEqual([
      1,
      ["/poison", "/poison", "/half"],
      ["/half"],
    ]);
  });

  it("replicas that all answer 500 while they start make three dead letters between them", async () => {
    const [waypost, a, b] = await start("ab");
    await setAll(waypost, [a, b], { maintenance: true });
    a.onWrite = b.onWrite = () => 500;
    for (let count = 0; count < 6; count++) await enqueue(waypost, `/${count}`);
    await setAll(waypost, [a, b], { maintenance: false });
    await until(() => a.offered.filter((path) => path === "/3").length > 3);
    a.onWrite = b.onWrite = () => 201;
    await waypost.drained();
    expect([await letters(waypost), a.taken.join(""), b.taken.join("")]).toEqual([
      ["/0 500", "/1 500", "/2 500"],
      "/3/4/5",
      "/3/4/5",
    ]);
  });
});

test("a write that takes longer than --timeout runs once on each node", async () => {
  const [waypost, a, b] = await startReplicas("ab", ["--timeout", "500ms"]);
  // On a slow machine, the start can outlast the first pings.
  await until(async () => (await waypost.call("GET", "/nodes")).results.every(({ health }) => health === "up"));
  a.onWrite = b.onWrite = () => Bun.sleep(1200).then(() => 201);
  expect(await waypost.say("POST", "/slow")).toMatch(/^201/);
  await waypost.drained();
  expect([a.offered, b.offered]).toEqual([["/slow"], ["/slow"]]);
});

test("every method that changes state goes to all; reads go to one, and locks always to the same", async () => {
  const [waypost, a, b] = await startReplicas("ab", [
    "--policy",
    "round-robin",
    "--reads",
    "POST /search/log !, POST /search*",
  ]);
  const reach = async (request) => {
    a.offered.length = b.offered.length = 0;
    await waypost.say(...request.split(" "));
    await waypost.drained();
    return a.offered.length + b.offered.length;
  };
  const writes = ["MKCOL /", "MOVE /", "COPY /", "PROPPATCH /", "PURGE /", "POST /search/log", "PUT /search"];
  for (const request of writes) expect([request, await reach(request)]).toEqual([request, 2]);
  for (const request of ["OPTIONS /", "PROPFIND /", "REPORT /", "SEARCH /", "POST /search?q=1"]) {
    expect([request, await reach(request)]).toEqual([request, 1]);
  }
  for (const method of ["LOCK", "UNLOCK", "LOCK"])
    expect([await reach(`${method} /`), a.offered.length]).toEqual([1, 1]);
});

test("a client that does not read its large answer holds up no later write, and still gets all of it", async () => {
  const node = await startServer(({ url }, response) =>
    response.end(url === "/export" ? Buffer.alloc(40_000_000) : "ok"),
  );
  const waypost = await startMode("replicate", [node], ["--ping", "off", "--timeout", "50s"]);
  const idle = (
    await openSocket(waypost.port, "POST /export HTTP/1.1\r\nHost: a\r\nContent-Length: 0\r\n\r\n")
  ).pause();
  await until(() => node.requests.length === 1);
  expect(await (await waypost.get("/next", { method: "POST" })).text()).toBe("ok");
  idle.resume();
  await until(() => idle.text.length > 40_000_000);
});

test("differing Locations are a warning that marks no node, and a node's own address is no difference", async () => {
  const nodes = [];
  for (const name of "ab") {
    const node = await startServer(({ url }, response) => {
      response.writeHead(201, { Location: `${node.url}${url}/${url.endsWith("random") ? name : 1}` }).end();
    });
    nodes.push(`${node.url}/${name}`);
  }
  const waypost = await startMode("replicate", nodes, ["--ping", "off"]);
  for (const path of ["/counted", "/random"]) {
    expect(waypost.stderr).not.toContain("Location");
    await waypost.get(path, { method: "POST" });
    await waypost.drained();
  }
  await waypost.logged(/WARN .*different Location/);
  expect([await diverged(waypost), await waypost.metric("divergences_total")]).toEqual([[], 0]);
});

testWith("nats-server")(
  "through either of two instances, a refusal is heard, and a diverged node gets no read",
  async () => {
    const [first, a, b] = await startReplicas("ab", ["--policy", "round-robin", "--nats", (await startNats()).url]);
    const second = await first.restart();
    a.onWrite = b.onWrite = ({ url }) => Number(url.slice(1));
    for (let count = 0; count < 12; count++) {
      const status = [400, 500, 201][count % 3];
      expect(await [first, second][count % 2].say("POST", `/${status}`)).toStartWith(`${status}`);
    }
    await first.drained();
    expect((await first.call("GET", "/dead-letters")).results).toMatchObject(
      Array(4).fill({ status: 500, expendable: true }),
    );
    a.onWrite = () => 403;
    expect(await first.say("POST", "/201")).toBe("201 b");
    await first.drained();
    expect([await readers(first), await readers(second)]).toEqual(["b", "b"]);
  },
);
