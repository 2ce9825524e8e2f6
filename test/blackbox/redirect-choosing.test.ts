import { afterEach, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { cleanUp, folder } from "../support/cleanup.ts";
import { from, startMirror, startRedirector, urlsOf } from "../support/mirrors.ts";
import { FREE_DATABASE, writeMmdb } from "../support/mmdb.ts";
import { until } from "../support/wait.ts";
import { runWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

const mirrors = (count) => Promise.all(Array.from({ length: count }, () => startMirror({ "/a.mp3": "audio" })));
const FRESH = ["--check-files", "--check-ttl", "0", "--miss-ttl", "0"];
// These addresses only ever appear in a header.
const [GERMAN, FRENCH, AMERICAN, JAPANESE, GERMAN_IPV6] = [
  "53.1.1.1",
  "90.1.1.1",
  "18.1.1.1",
  "133.1.1.1",
  "2003:e0::1",
];

test("sticky clients get one mirror for every file and from every instance, and only a lost mirror's move", async () => {
  const nodes = await mirrors(3);
  const one = await startRedirector(nodes, ["--sticky", "--refresh", "100ms"]);
  const two = await startRedirector(nodes.toReversed(), ["--sticky"]);
  const homes = async (waypost, path, addressOf) => {
    const places = Array.from({ length: 90 }, (_, index) => waypost.where(path, from(addressOf(index + 1))));
    return (await Promise.all(places)).map((place) => new URL(place).origin);
  };
  const ipv4 = (index) => `198.51.100.${index}`;
  const before = await homes(one, "/InRelease", ipv4);
  expect([...new Set(before)].sort()).toEqual(urlsOf(...nodes));
  expect(await homes(two, "/Packages.gz", ipv4)).toEqual(before);

  const byPrefix = await homes(one, "/a", (index) => `2001:db8:0:${index}::1`);
  expect(new Set(byPrefix).size).toBe(3);
  expect(await homes(one, "/b", (index) => `2001:db8:0:${index}:a:b:c:${index}`)).toEqual(byPrefix);

  await nodes[0].stop();
  await one.logged(/node is down/);
  const after = await homes(one, "/InRelease", ipv4);
  expect(after.map((home, index) => home !== before[index])).toEqual(before.map((home) => home === nodes[0].url));
});

test("a backup tier serves only what no better tier can, however near it is", async () => {
  const [first, twin, backup, last] = await mirrors(4);
  const nodes = [
    last,
    `${backup.url};priority=2;networks=127.0.0.0/8`,
    ...urlsOf(first, twin).map((url) => `${url};priority=1`),
  ];
  const waypost = await startRedirector(nodes, FRESH);
  expect(await waypost.origins("/a.mp3")).toEqual(urlsOf(first, twin));
  first.files = {};
  await twin.stop();
  expect(await waypost.origins("/a.mp3")).toEqual([backup.url]);
  backup.files = {};
  expect(await waypost.origins("/a.mp3")).toEqual([last.url]);
});

test("networks work without a database, and make a cacheable redirect private", async () => {
  const [wide, narrow, far] = await mirrors(3);
  const nodes = [
    `${wide.url};networks=10.0.0.0/8 2001:db8::/32`,
    `${narrow.url};networks=10.1.0.0/16`,
    `${far.url};country=DE`,
  ];
  const waypost = await startRedirector(nodes, ["--redirect-ttl", "1m"]);
  expect(await waypost.origins("/a.mp3", from("10.2.0.1"))).toEqual([wide.url]);
  expect(await waypost.origins("/a.mp3", from("2001:db8::9"))).toEqual([wide.url]);
  expect(await waypost.origins("/a.mp3", from("10.1.0.1"))).toEqual(urlsOf(wide, narrow));
  await until(async () => (await waypost.origins("/a.mp3", from(GERMAN))).length === 3);
  expect((await waypost.get("/a.mp3")).headers.get("cache-control")).toBe("private, max-age=60");
  expect(waypost.stderr).toContain("no effect without --geoip");
});

test("with a flat database: network, then country, then continent, then all", async () => {
  const [campus, germany, poland, america] = await mirrors(4);
  const nodes = [
    `${campus.url};networks=53.1.0.0/16`,
    `${germany.url};country=de`,
    `${poland.url};country=PL`,
    `${america.url};continent=NA`,
  ];
  const waypost = await startRedirector(nodes, [...FRESH, "--geoip", FREE_DATABASE]);
  const originsFor = (address) => waypost.origins("/a.mp3", from(address));
  expect(await originsFor(GERMAN_IPV6)).toEqual([germany.url]);
  expect(await originsFor(FRENCH)).toEqual(urlsOf(germany, poland));
  expect(await originsFor(AMERICAN)).toEqual([america.url]);
  for (const stranger of [JAPANESE, "10.0.0.1"]) await until(async () => (await originsFor(stranger)).length === 4);
  for (const nearest of [campus, germany, poland, america]) {
    expect(await originsFor(GERMAN)).toEqual([nearest.url]);
    nearest.files = {};
  }
});

test("with MaxMind's records, whose own continent is believed", async () => {
  const database = writeMmdb({
    32: { country: { iso_code: "DE" }, registered_country: { iso_code: "JP" }, continent: { code: "EU" } },
    33: { registered_country: { iso_code: "JP" } },
    34: { continent: { code: "EU" } },
    35: { country: { iso_code: "TR" }, continent: { code: "EU" } },
  });
  const [germany, japan] = await mirrors(2);
  const waypost = await startRedirector(
    [`${germany.url};country=DE`, `${japan.url};country=JP`],
    ["--geoip", database],
  );
  const originsFor = (address) => waypost.origins("/a.mp3", from(address));
  for (const octet of [32, 34, 35]) expect(await originsFor(`${octet}.0.0.1`)).toEqual([germany.url]);
  expect(await originsFor("33.0.0.1")).toEqual([japan.url]);
  // Its first byte is 32, but an IPv4 database knows nothing of it.
  expect(await originsFor("2001:db8::1")).toEqual(urlsOf(germany, japan));
});

test("a database that cannot be used stops start-up with the cause", async () => {
  const whole = readFileSync(FREE_DATABASE);
  const cwd = folder({
    empty: "",
    text: "<html>",
    packed: gzipSync("x"),
    start: whole.subarray(0, 1e6),
    end: whole.subarray(-1e5),
  });
  const causes = {
    absent: "it does not exist",
    ".": "it is not a file",
    packed: "it is an archive",
    ...Object.fromEntries(["empty", "text", "start", "end"].map((name) => [name, "it is not a whole .mmdb database"])),
    [writeMmdb({ 8: { autonomous_system_number: 7 } })]: "its records name no countries",
  };
  for (const [path, cause] of Object.entries(causes)) {
    const args = ["--nodes", "http://127.0.0.1:1", "--host", "127.0.0.1", "--port", "0", "--geoip", path];
    const { code, stderr } = await runWaypost(args, { cwd });
    expect([code, stderr.trim().split("\n").length]).toEqual([1, 1]);
    expect(stderr).toContain(`--geoip: cannot use ${path}: ${cause}`);
  }
});

test("a mirror whose copy differs in size from the reference's is skipped until it is whole", async () => {
  const [whole, half, reference] = await mirrors(3);
  half.files["/a.mp3"] = "au";
  const waypost = await startRedirector([whole, half], ["--reference", reference.url, "--miss-ttl", "200ms"]);
  expect(await waypost.origins("/a.mp3")).toEqual([whole.url]);
  half.files["/a.mp3"] = "audio";
  await until(async () => (await waypost.origins("/a.mp3")).length === 2);

  whole.files["/only-here.mp3"] = "x";
  expect(await waypost.origins("/only-here.mp3")).toEqual([whole.url]);
  expect(await waypost.where("/guess.mp3")).toBe(404);
  expect(reference.checks().map(({ url }) => url)).not.toContain("/guess.mp3");
  expect(waypost.stderr).not.toContain("node is down");
});

test("a file that has just changed everywhere is not held to the reference's old size", async () => {
  const [early, late, reference] = await mirrors(3);
  const nodes = [`${early.url};networks=10.1.0.0/16`, `${late.url};networks=10.2.0.0/16`];
  const waypost = await startRedirector(nodes, ["--reference", reference.url, "--miss-ttl", "30s"]);
  expect(await waypost.origins("/a.mp3", from("10.1.0.1"))).toEqual([early.url]);
  for (const { files } of [early, late, reference]) files["/a.mp3"] = "longer audio";
  expect(await waypost.origins("/a.mp3", from("10.2.0.1"))).toEqual([late.url]);
  expect(reference.checks()).toHaveLength(2);
});

test("redirects go on while the reference is silent or away, and are compared again when it is back", async () => {
  const [half, reference, failback] = await mirrors(3);
  half.files = { "/a.mp3": "au", "/b.mp3": "au" };
  reference.serve = () => {};
  const args = ["--reference", reference.url, "--failback", failback.url, "--timeout", "10m", "--miss-ttl", "200ms"];
  const waypost = await startRedirector([half], args);
  expect(await waypost.origins("/a.mp3")).toEqual([half.url]);
  await reference.stop();
  expect(await waypost.origins("/b.mp3")).toEqual([half.url]);
  reference.serve = undefined;
  await reference.start();
  await until(async () => (await waypost.where("/a.mp3")) === `${failback.url}/a.mp3`);
});
