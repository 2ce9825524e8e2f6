import { afterEach, expect, test } from "bun:test";
import { checkRefused } from "../support/check.ts";
import { cleanUp } from "../support/cleanup.ts";
import { farAway } from "../support/fleet.ts";
import { from, many, originsOf, startMirror, startWatched, urlsOf } from "../support/mirrors.ts";
import { FREE_DATABASE, writeMmdb } from "../support/mmdb.ts";
import { answering } from "../support/proxy.ts";
import { until } from "../support/wait.ts";

afterEach(cleanUp);

const INDEX = "/dists/stable/Release";
const PACKAGE = "/pool/a.deb";
const TRACING = ["--trace", "lastsync", "--refresh", "100ms"];
const STARTED = Math.floor(Date.now() / 1000);
const hoursAgo = (hours) => `${STARTED - hours * 3600}\n`;

/** A mirror whose `trace` a test may change. It has every file but those in its `lacks`. */
async function startSite(trace) {
  const site = Object.assign(await startMirror(), { trace, lacks: new Set(), modified: {} });
  site.serve = ({ url }, response) => {
    const body = url === "/lastsync" ? site.trace : site.lacks.has(url) ? undefined : "bytes";
    const dated = site.modified[url] && { "Last-Modified": new Date(site.modified[url]).toUTCString() };
    response.writeHead(body === undefined ? 404 : 200, { "Content-Length": body?.length ?? 0, ...dated }).end(body);
  };
  site.asked = () => site.checks().filter(({ url }) => url !== "/lastsync");
  return site;
}

const untilOrigins = (waypost, path, ...sites) =>
  until(async () => `${await waypost.origins(path)}` === `${urlsOf(...sites)}`, `${path} to go to ${urlsOf(...sites)}`);

test("an index goes to current mirrors alone, and a mirror past --max-lag gets nothing, from the first request", async () => {
  const [current, recent, stale] = [
    await farAway(await startSite(hoursAgo(1)), 150),
    await startSite(hoursAgo(3)),
    await startSite(hoursAgo(170)),
  ];
  const waypost = await startWatched([current, recent, `${stale.url};priority=1`], TRACING);
  expect(await waypost.origins(INDEX)).toEqual([current.url]);
  expect(await waypost.origins(PACKAGE)).toEqual(urlsOf(current, recent));
  expect(await (await waypost.get("/api/v1/mirrors/default")).text()).toBe(`${current.url}\tpriority:1\n`);
  const { nodes } = await waypost.call("GET", `/explain?url=${INDEX}`);
  expect(nodes.slice(1).map(({ reason }) => reason)).toEqual([
    "only a current mirror serves an index; 2 h behind",
    "past --max-lag: 7 d behind",
  ]);
  expect((await waypost.node(recent)).facts).toMatchObject({ current: false, lag_seconds: expect.closeTo(7230, -2) });
  expect(await waypost.problems()).toEqual(["behind"]);
  await waypost.logged(/WARN +the node is not current.*7 d behind/);

  stale.trace = hoursAgo(1);
  await untilOrigins(waypost, INDEX, stale);
  expect(await waypost.problems()).toEqual([]);
});

test("when the origin moves on, the failback serves the index until a mirror has it, and nobody is too far behind", async () => {
  const [early, late, origin] = await many(3, () => startSite("opaque 1"));
  const waypost = await startWatched([early, late], [...TRACING, "--reference", origin.url, "--failback", origin.url]);
  expect(await waypost.origins(INDEX)).toEqual(urlsOf(early, late));
  origin.trace = "opaque 2";
  await untilOrigins(waypost, INDEX, origin);
  expect(await waypost.origins(PACKAGE)).toEqual(urlsOf(early, late));
  early.trace = "opaque 2";
  await untilOrigins(waypost, INDEX, early);
});

test("with every mirror too far behind, the failback serves, or else the least behind, and that is a problem", async () => {
  const [bad, worse, origin, archive] = await Promise.all([20, 30, 1, 1].map((hours) => startSite(hoursAgo(hours))));
  const waypost = await startWatched([bad, worse], [...TRACING, "--reference", origin.url, "--failback", archive.url]);
  expect(originsOf([await waypost.where(INDEX), await waypost.where(PACKAGE)])).toEqual([archive.url]);
  await archive.stop();
  await untilOrigins(waypost, PACKAGE, bad);
  expect(await waypost.origins(INDEX)).toEqual([bad.url]);
  expect(await waypost.problems()).toContain("all-behind");
});

test("a trace that is missing, a page, huge, cut short or in the future costs that mirror alone its indexes", async () => {
  const traces = [undefined, "<html>for sale", "1".repeat(3e6), "cut", hoursAgo(-48)];
  const [good, ...odd] = await Promise.all([hoursAgo(1), ...traces].map(startSite));
  odd[3].serve = ({ socket }) => socket.end("HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\ncut");
  const waypost = await startWatched([good, ...odd], TRACING);
  expect(await waypost.origins(INDEX)).toEqual([good.url]);
  await until(async () => (await waypost.origins(PACKAGE)).length === 6);
  const notes = await Promise.all(odd.map(async (site) => (await waypost.node(site)).notes[0]));
  const faults = [
    "status 404",
    "it is an HTML page",
    "it is larger than 1 MiB",
    "it did not arrive whole",
    "its time is in the future",
  ];
  expect(notes).toEqual(faults.map((fault) => `its trace cannot be used: ${fault}`));
  expect(await waypost.problems()).toEqual(["trace"]);
});

test("while the reference's trace is away the newest mirror is current, and a 429 keeps a mirror's last trace", async () => {
  const [ahead, behind, origin] = await many(3, () => startSite(hoursAgo(2)));
  const waypost = await startWatched([ahead, behind], [...TRACING, "--reference", origin.url]);
  await untilOrigins(waypost, INDEX, ahead, behind);
  [origin.trace, ahead.trace] = [undefined, hoursAgo(1)];
  await until(async () => (await waypost.node(ahead)).facts.current && (await waypost.problems()).includes("trace"));
  await untilOrigins(waypost, INDEX, ahead);
  ahead.serve = answering(429);
  const reads = ahead.requests.length;
  await until(() => ahead.requests.length > reads + 6);
  expect((await waypost.node(ahead)).facts.current).toBe(true);
});

test("until the reference's trace has been read, which is soon tried again, a stale mirror gets no index", async () => {
  const [stale, current, origin, archive] = await Promise.all(
    [170, 1, 1, 1].map((hours) => startSite(hoursAgo(hours))),
  );
  const { serve } = origin;
  origin.serve = answering(503);
  const args = ["--trace", "lastsync", "--refresh", "1h", "--reference", origin.url, "--failback", archive.url];
  const waypost = await startWatched([stale], args);
  expect(await waypost.origins(INDEX)).toEqual([archive.url]);
  origin.serve = serve;
  await until(async () => (await waypost.problems()).includes("behind"));

  const slow = await farAway(current, 300);
  const alone = await startWatched(
    [stale, slow],
    ["--trace", "lastsync", "--timeout", "1200ms", "--failback", archive.url],
  );
  await until(async () => {
    const origins = await alone.origins(INDEX);
    expect(origins).not.toContain(stale.url);
    return origins.includes(slow.url);
  });
});

test("a mirror that is not current does not serve its old version of a file, though the size is the same", async () => {
  const [synced, lagging, untraced, origin] = await Promise.all(
    [hoursAgo(1), hoursAgo(2), undefined, hoursAgo(1)].map(startSite),
  );
  for (const site of [synced, lagging, untraced, origin]) {
    site.modified = { [PACKAGE]: 1e12, "/latest.iso": site.trace === origin.trace ? 1e12 + 60_000 : 1e12 };
  }
  const waypost = await startWatched([synced, lagging, untraced], [...TRACING, "--reference", origin.url]);
  await untilOrigins(waypost, PACKAGE, synced, lagging, untraced);
  expect(await waypost.origins("/latest.iso")).toEqual([synced.url]);
});

test("a mirror that goes down is still behind, and mirrors that are all ahead of the reference are a problem", async () => {
  const [stale, ahead, origin] = await Promise.all([170, 1, 2].map((hours) => startSite(hoursAgo(hours))));
  const waypost = await startWatched([stale, ahead], [...TRACING, "--reference", origin.url]);
  await until(async () => `${await waypost.problems()}` === "behind");
  await stale.stop();
  await until(async () => (await waypost.problems()).includes("reference-behind"));
  expect(await waypost.problems()).toContain("behind");
  expect(await waypost.problems()).not.toContain("trace");
});

test("a reference that failed once is asked again with no client, which ends its problem", async () => {
  const [mirror, origin] = [await startMirror(), await startMirror()];
  origin.serve = answering(500);
  const waypost = await startWatched([mirror], ["--reference", origin.url, "--refresh", "100ms"]);
  await waypost.where(PACKAGE);
  expect(await waypost.problems()).toEqual(["reference"]);
  origin.serve = undefined;
  await until(async () => (await waypost.problems()).length === 0);
});

test("a changed trace has a mirror asked about its files again", async () => {
  const site = await startSite(hoursAgo(2));
  const waypost = await startWatched([site], [...TRACING, "--check-files", "--check-ttl", "1h", "--miss-ttl", "1h"]);
  site.lacks = new Set(["/new.deb"]);
  expect([await waypost.where("/new.deb"), await waypost.where("/old.deb")]).toEqual([404, `${site.url}/old.deb`]);
  Object.assign(site, { lacks: new Set(["/old.deb"]), trace: hoursAgo(1) });
  await until(async () => (await waypost.where("/new.deb")) !== 404);
  expect(await waypost.where("/old.deb")).toBe(404);
});

async function startTrusting(nodes, origin) {
  const args = [
    "--reference",
    origin.url,
    "--failback",
    origin.url,
    "--trust-trace",
    "--check-ttl",
    "0",
    "--miss-ttl",
    "0",
  ];
  return startWatched(nodes, [...TRACING, ...args]);
}

test("with --trust-trace a current mirror is asked about one file in twenty, and the reference once for each trace", async () => {
  const [mirror, origin] = await many(2, () => startSite(hoursAgo(2)));
  const waypost = await startTrusting([mirror], origin);
  const pass = async () => {
    for (let file = 0; file < 400; file += 20) {
      expect(originsOf(await many(20, (index) => waypost.where(`/${file + index}.deb`)))).toEqual([mirror.url]);
    }
  };
  await pass();
  await pass();
  // 40 are expected, with a standard deviation of 6.
  expect(mirror.asked().length).toBeWithin(12, 75);
  // A client that gives up on a slow reference asks it once more, but a sampled check does not.
  expect(origin.asked().length).toBeWithin(400, 412);
  expect((await waypost.call("GET", "/explain?url=/fresh.deb")).nodes[0].reason).toStartWith(
    "trusted to have the file",
  );

  for (const site of [mirror, origin]) Object.assign(site, { lacks: new Set(["/0.deb"]), trace: hoursAgo(1) });
  await until(async () => (await waypost.where("/0.deb")) === `${origin.url}/0.deb`);
});

test("one miss ends a mirror's trust until its next sync, and a partial or lagging mirror is always asked", async () => {
  const [liar, partial, lagging, origin] = await Promise.all([2, 2, 3, 2].map((hours) => startSite(hoursAgo(hours))));
  for (const site of [liar, partial, lagging]) site.lacks.add(PACKAGE);
  const waypost = await startTrusting([`${partial.url};partial;priority=1`, `${lagging.url};priority=2`, liar], origin);
  await until(async () => (await waypost.where(PACKAGE)) && (await waypost.problems()).includes("distrusted"));
  await waypost.logged(/WARN +a current mirror lacks a file.*pool\/a.deb/);
  expect(await waypost.origins(PACKAGE)).toEqual([origin.url]);
  expect((await waypost.problems()).filter((kind) => kind === "distrusted")).toHaveLength(1);
  liar.lacks.clear();
  for (const site of [liar, origin]) site.trace = hoursAgo(1);
  await until(async () => !(await waypost.problems()).includes("distrusted"));
  expect(await waypost.origins(PACKAGE)).toEqual([liar.url]);
});

test("a file that is on the origin before its trace is not taken on trust, and blames no mirror", async () => {
  const [mirror, origin] = await many(2, () => startSite(hoursAgo(2)));
  const waypost = await startTrusting([mirror], origin);
  await untilOrigins(waypost, INDEX, mirror);
  mirror.lacks.add(PACKAGE);
  origin.modified[PACKAGE] = Date.now() + 1000;
  expect(await waypost.origins(PACKAGE)).toEqual([origin.url]);
  expect(await waypost.problems()).not.toContain("distrusted");
});

test("under --trace, a mirror that refuses to list its folder is up", async () => {
  const site = Object.assign(await startSite(hoursAgo(1)), { pingStatus: 403 });
  const waypost = await startWatched(`services:\n  default:\n    - server: ${site.url}\n`, TRACING);
  expect(await waypost.where(INDEX)).toBe(site.url + INDEX);
});

test("a partial node is asked even with the file check off, and no other is", async () => {
  const [partial, full] = [await startMirror({ "/a.iso": "x" }), await startMirror()];
  const waypost = await startWatched([`${partial.url};partial;priority=1`, full]);
  expect([await waypost.where("/a.iso"), await waypost.where("/b.iso")]).toEqual([
    `${partial.url}/a.iso`,
    `${full.url}/b.iso`,
  ]);
  expect(full.checks()).toEqual([]);
});

test("with only a reference, an index over a day older than its own is skipped while something else can serve", async () => {
  const [old, fresh, origin] = await many(3, () => startMirror());
  const modified = (day) =>
    answering(200, "", { "Content-Length": 5, "Last-Modified": `${day} Jan 2026 12:00:00 GMT` });
  [old.serve, fresh.serve, origin.serve] = [modified("Mon, 05"), modified("Sun, 11"), modified("Mon, 12")];
  const waypost = await startWatched(
    [`${old.url};priority=1`, fresh],
    ["--reference", origin.url, "--refresh", "100ms"],
  );
  expect([await waypost.origins(INDEX), await waypost.origins(PACKAGE)]).toEqual([[fresh.url], [old.url]]);
  const [explained] = (await waypost.call("GET", `/explain?url=${INDEX}`)).nodes;
  expect(explained.reason).toBe("its copy is out of date: it is 7 d older than the reference's");
  await fresh.stop();
  await untilOrigins(waypost, INDEX, old);
});

test("with a city database, the nearest mirrors of a group share its traffic; without one nothing changes", async () => {
  const [hamburg, munich, lisbon, unplaced] = await many(4, () => startMirror());
  const nodes = [
    `${hamburg.url};location=53.55 9.99`,
    `${munich.url};location=48.14|11.58`,
    `${lisbon.url};location=38.72 -9.14`,
    unplaced,
  ];
  const database = writeMmdb({
    32: { country: { iso_code: "DE" }, location: { latitude: 50.11, longitude: 8.68 } },
    33: { country_code: "PT", latitude: 41.15, longitude: -8.61 },
    34: { country: "AU" },
  });
  const waypost = await startWatched(nodes, ["--geoip", database]);
  const [frankfurt, porto, nowhere] = ["32.0.0.1", "33.0.0.1", "34.0.0.1"];
  expect(await waypost.origins("/a", from(frankfurt))).toEqual(urlsOf(hamburg, munich));
  expect(await waypost.origins("/a", from(porto))).toEqual([lisbon.url]);
  await until(async () => (await waypost.origins("/a", from(nowhere))).length === 4);
  expect((await waypost.call("GET", `/explain?url=/a&from=${nowhere}`)).client.country).toBe("AU");
  const explained = await waypost.call("GET", `/explain?url=/a&from=${porto}`);
  expect(explained.nodes.slice(2).map(({ reason }) => reason)).toEqual([
    "up; about 300 km away; weight 1",
    "up, but another is nearer; this one has no location",
  ]);

  expect((await waypost.call("PUT", `/nodes/127.0.0.1/${unplaced.port}`, { location: [41.1, -8.6] })).status).toBe(202);
  expect(await waypost.origins("/a", from(porto))).toEqual([unplaced.url]);
  const byCountry = await startWatched(nodes, ["--geoip", FREE_DATABASE]);
  await until(async () => (await byCountry.origins("/a", from("53.1.1.1"))).length === 4);
});

test("bad settings for freshness and location are refused with their place", async () => {
  const file = [
    "trace: https://a.test/lastsync",
    "trust_trace: true",
    "nodes:",
    "  - { server: http://a.test, location: [95, 10] }",
  ];
  await checkRefused(
    { files: { "waypost.yml": file.join("\n") } },
    "waypost.yml:1: trace: expected a path under each mirror's URL",
    "waypost.yml:4: location: expected latitude and longitude",
    /trust_trace needs a trace and a reference/,
  );
});
