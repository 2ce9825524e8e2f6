import { afterEach, expect, test } from "bun:test";
import { createHash, randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { cleanUp, folder } from "../support/cleanup.ts";
import { farAway } from "../support/fleet.ts";
import { releasedFile } from "../support/formats.ts";
import { many, runClient, startMirror, startRedirector } from "../support/mirrors.ts";
import { testWith } from "../support/programs.ts";
import { until } from "../support/wait.ts";
import { runWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

const LIST = "/api/v1/mirrors/default";
const REPOMD = "/41/repodata/repomd.xml";
const LARGE = Buffer.alloc(17 * 1024 * 1024, "large");
const STARTED = Math.floor(Date.now() / 1000) * 1000;
const sha256 = (bytes, encoding = "hex") => createHash("sha256").update(bytes).digest(encoding);
const hoursAgo = (hours) => ({ "Last-Modified": new Date(STARTED - hours * 3_600_000).toUTCString() });
const hashesIn = (text) => text.match(/\b[\da-f]{64}\b/g) ?? [];

/** A server whose `files` and `headers` a test may change. `send(response, body)` writes the body of a GET. */
async function startSite(files, headers = hoursAgo(1)) {
  const site = Object.assign(await startMirror(files), { headers, send: (response, body) => response.end(body) });
  site.serve = ({ url, method }, response) => {
    const body = site.files[url];
    if (body === undefined) return response.writeHead(404).end();
    response.writeHead(200, { "Content-Length": body.length, ...site.headers });
    if (method === "GET" && url !== "/trace") site.send(response, body);
    else response.end(method === "GET" ? body : undefined);
  };
  site.reads = () => site.checks().flatMap(({ method, url }) => (method === "GET" && url !== "/trace" ? url : []));
  return site;
}

async function startAt(origin, mirrors, args = []) {
  const waypost = await startRedirector(mirrors, ["--reference", origin.url, ...args]);
  const list = (format, path) => waypost.get(`${LIST}?format=${format}&url=${encodeURIComponent(path)}`);
  const text = async (format, path) => (await list(format, path)).text();
  /** The hash, or else the status. */
  const hash = async (path) => {
    const response = await list("sha256", path);
    return hashesIn(await response.text())[0] ?? response.status;
  };
  const untilHash = (path) => until(async () => hashesIn(await text("sha256", path))[0]);
  return Object.assign(waypost, { list, text, hash, untilHash });
}

async function start(files, args, headers) {
  const [origin, mirror] = [await startSite({ ...files }, headers), await startSite({ ...files })];
  return { origin, mirror, waypost: await startAt(origin, [mirror], args) };
}

test("a hash comes from the reference, once, however the name is spelled, and nothing is spent before", async () => {
  const data = folder();
  const { origin, mirror, waypost } = await start({ "/d/a%20b.iso": "right" }, ["--data", data, "--link-headers"]);
  mirror.files["/d/a%20b.iso"] = "wrong";
  const digest = async () => (await waypost.get("/d/a%20b.iso")).headers.get("digest");
  await waypost.text("json", "/d/a b.iso");
  expect([await digest(), origin.reads(), existsSync(join(data, "hashes.db"))]).toEqual([null, [], false]);

  const names = ["/d/a b.iso", "/d//a b.iso", "/./d/a b.iso", "/d/%61 b.iso"];
  const lines = await many(20, (index) => waypost.text("sha256", names[index % 4]));
  expect(new Set(lines)).toEqual(new Set([`${sha256("right")}  a b.iso\n`]));
  expect(await waypost.text("meta4", names[0])).toContain(`<hash type="sha-256">${sha256("right")}</hash>`);
  expect(await digest()).toBe(`SHA-256=${sha256("right", "base64")}`);
  expect([origin.reads(), mirror.reads()]).toEqual([["/d/a%20b.iso"], []]);
  expect(await many(3, (index) => waypost.hash(["/none.iso", "/d/a b.iso?1", "/d/"][index]))).toEqual([404, 404, 400]);

  // A redirect reads no file, so the new version has no Digest until someone asks for its hash.
  [origin.files["/d/a%20b.iso"], origin.headers] = ["newer", hoursAgo(0.5)];
  await until(async () => (await digest()) === null);
  expect(origin.reads()).toHaveLength(1);
});

test.each([
  ["its Last-Modified changes", hoursAgo(2), hoursAgo(1)],
  ["its ETag changes", { ...hoursAgo(1), ETag: '"1"' }, { ...hoursAgo(1), ETag: '"2"' }],
  ["it has no validator", {}, {}],
  ["its ETag is weak", { ETag: 'W/"1"' }, { ETag: 'W/"1"' }],
  ["it changes twice in one second", ...Array(2).fill({ ...hoursAgo(0), Date: hoursAgo(0)["Last-Modified"] })],
])("a replacement of the same size gets its own hash at once when %s", async (_, before, after) => {
  const { origin, waypost } = await start({ "/a.iso": "one" }, [], before);
  expect(await waypost.hash("/a.iso")).toBe(sha256("one"));
  [origin.files["/a.iso"], origin.headers] = ["two", after];
  expect(await waypost.hash("/a.iso")).toBe(sha256("two"));
  expect(readdirSync(waypost.cwd)).toEqual([]);
});

test("a new trace has an index read again, though its date and size stay, but no other file", async () => {
  const files = { "/trace": "1", [REPOMD]: "one", "/a.iso": "iso" };
  const { origin, waypost } = await start(files, ["--trace", "/trace", "--refresh", "50ms"]);
  expect([await waypost.hash(REPOMD), await waypost.hash("/a.iso")]).toEqual([sha256("one"), sha256("iso")]);
  Object.assign(origin.files, { [REPOMD]: "two", "/trace": "2" });
  await until(async () => (await waypost.hash(REPOMD)) === sha256("two"));
  expect(await waypost.hash("/a.iso")).toBe(sha256("iso"));
  expect(origin.reads().filter((url) => url === "/a.iso")).toHaveLength(1);
});

test("large files are read in the background, one at a time, with a bound on those that wait", async () => {
  const names = Array.from({ length: 30 }, (_, index) => `/${index}.iso`);
  const files = { ...Object.fromEntries(names.map((name) => [name, LARGE])), "/small.iso": "small" };
  const { origin, mirror, waypost } = await start(files, ["--timeout", "10m"]);
  const held = [];
  origin.send = (response, body) => (body === LARGE ? held.push(response) : response.end(body));
  const first = await waypost.list("sha256", names[0]);
  expect([first.status, first.headers.get("retry-after")]).toEqual([503, "5"]);
  const reasons = await many(30, (index) => waypost.text("sha256", names[index]));
  expect(reasons.filter((reason) => reason.startsWith("Too many"))).toHaveLength(13);
  const metalink = await waypost.text("meta4", names[0]);
  expect([metalink.includes(mirror.url), hashesIn(metalink)]).toEqual([true, []]);
  expect(await waypost.hash("/small.iso")).toBe(503);
  expect(origin.reads()).toEqual([names[0]]);

  held[0].end(LARGE);
  expect(await waypost.untilHash(names[0])).toBe(sha256(LARGE));
  expect(await waypost.untilHash("/small.iso")).toBe(sha256("small"));
  await until(() => held.length === 2);
  expect(origin.reads()).toHaveLength(3);
  expect(await waypost.stop()).toBe(0);
});

test("a large file whose versions cannot be told apart has no hash", async () => {
  const { origin, waypost } = await start({ "/a.iso": LARGE }, [], {});
  expect(await waypost.text("sha256", "/a.iso")).toContain("no ETag, Last-Modified or trace");
  expect(origin.reads()).toEqual([]);
});

test("a read that breaks off, or that a new version overtakes, gives no hash, and is not repeated at once", async () => {
  const { origin, waypost } = await start({ "/cut.iso": "whole", "/mixed.iso": "11111" });
  const whole = origin.send;
  origin.send = (response) => response.write("who", () => response.destroy());
  expect([await waypost.hash("/cut.iso"), await waypost.hash("/cut.iso")]).toEqual([503, 503]);
  expect(origin.reads()).toEqual(["/cut.iso"]);
  await waypost.logged(/a hash cannot be had.*after 3 of 5 bytes/);
  origin.send = (response) => {
    [origin.files["/mixed.iso"], origin.headers] = ["22222", hoursAgo(0.5)];
    response.end("11222");
  };
  expect(await waypost.hash("/mixed.iso")).toBe(503);
  origin.send = whole;
  expect([await waypost.hash("/mixed.iso"), await waypost.hash("/cut.iso")]).toEqual(
    ["22222", "whole"].map((body) => sha256(body)),
  );
});

test("while the reference is silent or limits us, Metalinks go out with no hash, and Retry-After is kept to", async () => {
  const { origin, mirror, waypost } = await start({ [REPOMD]: "one" }, ["--timeout", "10m", "--check-ttl", "1h"]);
  expect(hashesIn(await waypost.text("meta4", REPOMD))).toEqual([sha256("one")]);
  const expectBare = async () => {
    for (const format of ["meta4", "metalink"]) {
      const text = await waypost.text(format, REPOMD);
      expect([text.includes(mirror.url), hashesIn(text)]).toEqual([true, []]);
    }
  };
  const held = [];
  origin.serve = (_, response) => held.push(response);
  await expectBare();
  held[0].writeHead(429, { "Retry-After": "120" }).end();
  await until(async () => Number((await waypost.list("sha256", REPOMD)).headers.get("retry-after")) > 100);
  await expectBare();
  expect([await waypost.hash("/other.iso"), held.length]).toEqual([503, 1]);
});

test("a reference too far for a redirect to wait for still gives a Digest, but none for a copy of another size", async () => {
  const [origin, mirror] = await many(2, () => startSite({ "/a.iso": "one" }));
  const waypost = await startAt(await farAway(origin, 350), [mirror], ["--link-headers", "--check-ttl", "1h"]);
  const digest = async () => (await waypost.get("/a.iso")).headers.get("digest");
  expect(await waypost.untilHash("/a.iso")).toBe(sha256("one"));
  const heads = origin.checks().length;
  await until(async () => (await digest()) !== null && origin.checks().length > heads + 2);
  expect(origin.reads()).toHaveLength(1);

  // The mirror's old copy is still believed in, and so still gets clients.
  [origin.files["/a.iso"], origin.headers] = ["longer", hoursAgo(0.5)];
  expect(await waypost.untilHash("/a.iso")).toBe(sha256("longer"));
  expect([await digest(), hashesIn(await waypost.text("meta4", "/a.iso"))]).toEqual([null, []]);
});

test("Metalink 3 has the reference's hash and those within --max-lag, and the failback while no mirror has caught up", async () => {
  const [origin, mirror, signed] = await many(3, () => startSite({ [REPOMD]: "one" }, hoursAgo(3)));
  const nodes = [`${mirror.url};country=DE`, `${signed.url};query=sig=1`];
  signed.files[`${REPOMD}?sig=1`] = "one";
  const args = ["--failback", origin.url, "--data", folder()];
  const waypost = await startAt(origin, nodes, args);
  expect(await waypost.text("metalink", "/41")).not.toContain(origin.url);
  [origin.files[REPOMD], origin.headers] = ["two", hoursAgo(2)];
  const metalink = await waypost.text("metalink", "/41/");
  const version = (hours, body) =>
    `<mm0:timestamp>${STARTED / 1000 - hours * 3600}</mm0:timestamp><size>3</size><verification><hash type="sha256">${sha256(body)}</hash></verification>`;
  expect(metalink.replace(/\n */g, "")).toContain(
    [
      `<files><file name="repomd.xml">${version(2, "two")}`,
      `<mm0:alternates><mm0:alternate>${version(3, "one")}</mm0:alternate></mm0:alternates><resources>`,
      `<url protocol="http" type="http" location="DE" preference="100">${mirror.url}${REPOMD}</url>`,
      `<url protocol="http" type="http" preference="99">${origin.url}${REPOMD}</url></resources></file></files>`,
    ].join(""),
  );
  await waypost.stop();

  const restarted = await startAt(origin, nodes, args);
  expect(await restarted.text("metalink", REPOMD)).toBe(metalink);
  await restarted.stop();
  const strict = await startAt(origin, nodes, [...args, "--max-lag", "1ms"]);
  expect(hashesIn(await strict.text("metalink", REPOMD))).toEqual([sha256("two")]);
  expect(origin.reads()).toHaveLength(2);
});

test("a newer hashes.db is refused untouched, and a damaged one costs only the reading", async () => {
  const data = folder({ "hashes.db": releasedFile("hashes-1.db") });
  const path = join(data, "hashes.db");
  const database = new DatabaseSync(path);
  database.exec("PRAGMA user_version = 2");
  database.close();
  const [newer, origin] = [readFileSync(path), await startSite({ "/a.iso": "one" })];
  const refused = await runWaypost(["--nodes", origin.url, "--data", data, "--host", "127.0.0.1", "--port", "0"]);
  expect([refused.code, readFileSync(path).equals(newer)]).toEqual([1, true]);
  expect(refused.stderr).toContain("hashes.db was written by a newer Waypost");

  writeFileSync(path, "not a database ".repeat(100));
  const waypost = await startAt(origin, [origin], ["--data", data]);
  await waypost.logged(/hashes are kept in memory/);
  expect(await waypost.hash("/a.iso")).toBe(sha256("one"));
});

testWith("aria2c", "sha256sum")("aria2 verifies a download by its Metalink, and rejects a corrupt copy", async () => {
  const image = randomBytes(300_000);
  const { mirror, waypost } = await start({ "/a.iso": image });
  const loopbackOnly = ["--no-conf", "--enable-dht=false", "--async-dns=false", "--follow-metalink=mem"];
  const aria2 = (format, cwd) =>
    runClient("aria2c", [...loopbackOnly, `${waypost.url}${LIST}?format=${format}&url=/a.iso`], cwd);
  const sums = await waypost.text("sha256", "/a.iso");
  for (const format of ["meta4", "metalink"]) {
    mirror.files["/a.iso"] = image;
    const cwd = folder({ sums });
    expect(String(await aria2(format, cwd))).toContain("Verification finished successfully");
    expect(String(await runClient("sha256sum", ["--check", "sums"], cwd))).toBe("a.iso: OK\n");
    mirror.files["/a.iso"] = Buffer.from(image).fill(0, 1000, 1100);
    await expect(aria2(format)).rejects.toThrow(/exited with 32:.*Checksum error/s);
  }
});
