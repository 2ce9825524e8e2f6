// Mirrors that are far away or limit our rate, and the options that spare listeners the wait.
import { afterEach, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { cleanUp } from "../support/cleanup.ts";
import { farAway, startLimitedNginx, trustedPair } from "../support/fleet.ts";
import { startServer } from "../support/http.ts";
import { from, many, originsOf, startMirror, startWatched } from "../support/mirrors.ts";
import { testWith } from "../support/programs.ts";
import { answering } from "../support/proxy.ts";
import { until } from "../support/wait.ts";

afterEach(cleanUp);

const CHECKING = ["--check-files"];
const ALWAYS_ASKING = [...CHECKING, "--check-ttl", "0", "--miss-ttl", "0"];
const newFiles = (waypost, count, headers) => many(count, (index) => waypost.where(`/${index}.mp3`, headers));

test.each([
  ["network", ";networks=10.0.0.0/8", ""],
  ["priority", "", ";priority=-1"],
  ["weight", ";weight=1000000000", ""],
])("a mirror 400 ms away keeps the new files that its %s gives it", async (_, own, others) => {
  const [far, near] = [await farAway(await startMirror(), 400), await startMirror()];
  const waypost = await startWatched([far.url + own, near.url + others], CHECKING);
  expect(originsOf(await newFiles(waypost, 10, from("10.0.0.1")))).toEqual([far.url]);
  expect((await waypost.node(far)).facts.usual_ms).toBeGreaterThan(390);
  const { nodes } = await waypost.call("GET", "/explain?url=/0.mp3");
  expect(nodes[0].notes).toEqual([expect.stringMatching(/^usually takes \d+ ms$/)]);
});

test("a sticky client gets an index and its signature from one mirror, however slow", async () => {
  const [far, near] = [await farAway(await startMirror(), 400), await startMirror()];
  const waypost = await startWatched([far, near], [...CHECKING, "--sticky"]);
  const homes = await many(12, async (client) =>
    originsOf(await many(2, (part) => waypost.where(`/${client}/Release${part}`, from(`198.51.100.${client}`)))),
  );
  expect(homes.filter((origins) => origins.length > 1)).toEqual([]);
  expect(homes.flat()).toContain(far.url);
});

testWith("openssl")("a check over TLS finds the ping's connection open, and a closed one costs a retry", async () => {
  const { tls, args } = trustedPair();
  let hangUps = 0;
  const serve = ({ socket }, response) => {
    if (hangUps-- > 0) return socket.destroy();
    socket.server.keepAliveTimeout = 75_000;
    response.writeHead(200, { "Content-Length": 0, "Keep-Alive": "timeout=75" }).end();
  };
  const mirror = await startServer(serve, { tls });
  const far = await farAway(mirror, 20);
  const waypost = await startWatched([far], [...CHECKING, ...args]);
  // Past the time for which any other connection is kept.
  await Bun.sleep(2000);
  expect([await waypost.where("/a.mp3"), far.opened]).toEqual([`${far.url}/a.mp3`, 1]);
  hangUps = 1;
  expect([await waypost.where("/b.mp3"), far.opened]).toEqual([`${far.url}/b.mp3`, 2]);
  expect(await waypost.metric('file_checks_total{result="failed"')).toBe(0);
});

for (const status of [429, 503]) {
  testWith("nginx")(`behind a rate limit that answers ${status}, all 100 files are redirected`, async () => {
    const mirror = await startLimitedNginx({ perSecond: 10, status });
    const waypost = await startWatched([mirror], CHECKING);
    expect(originsOf(await newFiles(waypost, 100))).toEqual([mirror.url]);
    await waypost.logged(new RegExp(`WARN +a mirror limits our requests.*status ${status}`));
    expect(await waypost.problems()).toEqual(["rate-limited"]);
    expect(await waypost.node(mirror)).toMatchObject({ health: "up", facts: { limiting: true } });
    expect(readFileSync(mirror.accessLog, "utf8").split("\n").length).toBeLessThan(60);
  });
}

test.each([429, 503])(
  "after %d with Retry-After the last answers hold, checks stop and pings go on",
  async (status) => {
    const [mirror, archive] = [await startMirror({ "/a.mp3": "x" }), await startMirror()];
    const waypost = await startWatched([mirror], [...ALWAYS_ASKING, "--refresh", "50ms", "--failback", archive.url]);
    const places = async () => [await waypost.where("/a.mp3"), await waypost.where("/old.mp3")];
    const before = await places();
    expect(before).toEqual([`${mirror.url}/a.mp3`, `${archive.url}/old.mp3`]);
    mirror.serve = answering(status, "", { "Retry-After": "120" });
    const pings = mirror.pings().length;
    await until(async () => {
      expect(await places()).toEqual(before);
      return mirror.pings().length > pings + 10;
    });
    expect(await waypost.where("/new.mp3")).toBe(`${mirror.url}/new.mp3`);
    expect(await waypost.call("GET", "/explain?url=/new.mp3")).toMatchObject({ location: `${mirror.url}/new.mp3` });
    expect(mirror.checks()).toHaveLength(3);
  },
);

test("a mirror that stops limiting recovers by itself, and a ping that gets 429 takes none down", async () => {
  const [limited, other] = [await startMirror({}), await startMirror({ "/a.mp3": "x" })];
  Object.assign(limited, { serve: answering(429), pingStatus: 429 });
  const args = [...ALWAYS_ASKING, "--refresh", "100ms", "--ping", "/ping"];
  const waypost = await startWatched([`${limited.url};priority=1`, other], args);
  expect(await waypost.where("/a.mp3")).toBe(`${other.url}/a.mp3`);
  expect(await waypost.where("/b.mp3")).toBe(`${limited.url}/b.mp3`);
  expect(await waypost.problems()).toEqual(["rate-limited"]);
  Object.assign(limited, { serve: undefined, pingStatus: 200 });
  await until(async () => (await waypost.problems()).length === 0);
  expect(await waypost.where("/b.mp3")).toBe(404);
  expect(waypost.stderr).not.toContain("node is down");
});

test("a mirror that answers a bare 503 to every check loses to the failback", async () => {
  const [mirror, archive] = [await startMirror(), await startMirror()];
  mirror.serve = answering(503);
  const waypost = await startWatched([mirror], ["--failback", archive.url]);
  for (const path of ["/a.mp3", "/b.mp3"]) expect(await waypost.where(path)).toBe(archive.url + path);
});

test("a file that always gets a bare 503 goes to the failback, also amid good ones", async () => {
  const [mirror, archive] = [await startMirror(), await startMirror()];
  mirror.serve = (request, response) => answering(request.url.startsWith("/broken") ? 503 : 200)(request, response);
  const waypost = await startWatched([mirror], ["--failback", archive.url]);
  for (let index = 0; index < 6; index++) {
    await waypost.where(`/good-${index}.mp3`);
    expect(await waypost.where(`/broken-${index}.mp3`)).toBe(`${archive.url}/broken-${index}.mp3`);
  }
});

test("a bare 503 right after a ping is taken for a rate limit, and is no 404", async () => {
  const mirror = await startMirror();
  mirror.serve = answering(503);
  const waypost = await startWatched([mirror], [...CHECKING, "--refresh", "100ms"]);
  expect(await waypost.where("/a.mp3")).toBe(`${mirror.url}/a.mp3`);
});

test("a limited mirror loses to the failback once it mostly lacks files, but never to one that lacks the file", async () => {
  const [mirror, archive] = [await startMirror({}), await startMirror({ "/old.mp3": "x", "/older.mp3": "x" })];
  const waypost = await startWatched([mirror], ["--failback", archive.url]);
  await waypost.where("/old.mp3");
  mirror.serve = answering(429, "", { "Retry-After": "120" });
  for (const location of [`${archive.url}/older.mp3`, `${mirror.url}/new.mp3`]) {
    const { pathname } = new URL(location);
    expect(await waypost.where(pathname)).toBe(location);
    expect(await waypost.call("GET", `/explain?url=${pathname}`)).toMatchObject({ location });
  }
});

test("with --ignore-query, fifty listeners cost each mirror one check, and keep their queries", async () => {
  const mirrors = await many(2, () => startMirror({ "/ep.mp3": "x" }));
  const waypost = await startWatched(mirrors, [...CHECKING, "--ignore-query"]);
  const places = await many(50, (index) => waypost.where(`/ep.mp3?listener=${index}`));
  expect(places.map((place) => new URL(place).search)).toEqual(places.map((_, index) => `?listener=${index}`));
  expect(mirrors.map((mirror) => mirror.checks().map(({ url }) => url))).toEqual([["/ep.mp3"], ["/ep.mp3"]]);
});

const STALE = [...ALWAYS_ASKING, "--check-stale", "1h", "--timeout", "10m"];

test("with --check-stale nobody waits for an answer past its lifetime, which is renewed meanwhile", async () => {
  const mirror = await startMirror();
  const waypost = await startWatched([mirror], STALE);
  await waypost.where("/a.mp3");
  const held = [];
  mirror.serve = (_request, response) => held.push(response);
  // A request that waited for this second check would never be answered.
  expect(await waypost.origins("/a.mp3")).toEqual([mirror.url]);
  await until(() => held.length === 1);
  mirror.serve = answering(404);
  held[0].writeHead(404).end();
  await until(async () => (await waypost.where("/a.mp3")) === 404);
});

test("a stale miss sends nobody to 404 or to a failback without the file, but spares the wait for an archived one", async () => {
  const [mirror, archive] = [await startMirror({}), await startMirror({ "/old.mp3": "x" })];
  const [alone, backed] = [
    await startWatched([mirror], STALE),
    await startWatched([mirror], [...STALE, "--failback", archive.url]),
  ];
  expect([await alone.where("/new.mp3"), await backed.where("/new.mp3")]).toEqual([404, `${archive.url}/new.mp3`]);
  mirror.files["/new.mp3"] = "x";
  expect(originsOf([await alone.where("/new.mp3"), await backed.where("/new.mp3")])).toEqual([mirror.url]);

  await backed.where("/old.mp3");
  await until(async () => (await backed.call("GET", "/overview")).services[0].failback.checks.found > 0);
  // A request that waited for the mirror would now be sent there.
  mirror.files["/old.mp3"] = "x";
  expect(await backed.where("/old.mp3")).toBe(`${archive.url}/old.mp3`);
  await until(async () => (await backed.where("/old.mp3")) === `${mirror.url}/old.mp3`);
});
