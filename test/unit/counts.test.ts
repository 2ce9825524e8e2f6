import { afterEach, expect, test } from "bun:test";
import { createHash } from "node:crypto";
import { readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import fc from "fast-check";
import { writeHistory } from "../../src/stats/counts/history.ts";
import { HitPacker, HitUnpacker } from "../../src/stats/counts/packing.ts";
import { CountsStore } from "../../src/stats/counts/store.ts";
import { CountsWriter } from "../../src/stats/counts/writer.ts";
import { cleanUp, defer, folder } from "../support/cleanup.ts";
import { releasedData } from "../support/formats.ts";

afterEach(cleanUp);

const DAY = 86_400_000;
const hit = (file, address, method = "GET", more = {}) => [
  {
    service: "pod",
    file,
    node: "http://m.test",
    country: "DE",
    address,
    agent: "app",
    isHead: method === "HEAD",
    ...more,
  },
];

function openWriter(limits = {}, path = folder()) {
  const notices = [];
  const settings = { folder: path, days: 3, files: 100, downloads: 1e6, services: [], botPatterns: [], ...limits };
  const writer = new CountsWriter(settings, (notice) => notices.push(notice));
  writer.open();
  defer(() => writer.close());
  const counts = (by) => {
    const { rows } = writer.read((store) => store.query({ by, limit: 100, offset: 0 }));
    return Object.fromEntries(rows.map(({ key, requests, downloads }) => [key, [requests, downloads]]));
  };
  return { writer, counts, notices, settings };
}

function openDatabase({ folder: path }) {
  const db = new DatabaseSync(join(path, "counts.db"));
  defer(() => db.close());
  return db;
}

test("every field of a hit reaches the counting thread, also after a parcel is discarded or the texts are renumbered", () => {
  // The type checker makes `unpack` name each field, so a new one is tested here without being listed.
  const nothing = { keptTexts: 0, newTexts: [""], addresses: "", numbers: new Uint32Array(8) };
  const [blank] = new HitUnpacker().unpack(nothing);
  const anyText = fc.oneof(
    fc.string({ unit: "binary" }),
    fc.constantFrom("a", "b", "c", "d".repeat(300_000), "e".repeat(300_000)),
  );
  const anyOf = (value) => (typeof value === "boolean" ? fc.boolean() : anyText);
  const anyHit = fc.record(Object.fromEntries(Object.entries(blank).map(([field, value]) => [field, anyOf(value)])));
  const [packer, unpacker] = [new HitPacker(5), new HitUnpacker()];
  const kept = [];
  const property = fc.property(fc.array(anyHit, { maxLength: 5 }), fc.nat(4), (hits, fate) => {
    for (const one of hits) packer.add(one);
    expect(packer.hits).toBe(hits.length);
    if (fate === 0) return packer.discard();
    const parcel = packer.take();
    kept.push(parcel.keptTexts);
    expect(unpacker.unpack(parcel)).toEqual(hits);
  });
  fc.assert(property, { seed: 1 });
  expect(Math.max(...kept)).toBeGreaterThan(0);
});

test("the texts that the counting thread keeps are bounded when every file is new", () => {
  const packer = new HitPacker(100);
  let most = 0;
  for (let number = 0; number < 50_000; number++) {
    packer.add(hit(`${number}.mp3`, "10.0.0.1", "GET", { referer: "" })[0]);
    if (packer.isFull) most = Math.max(most, packer.take().keptTexts);
  }
  expect(most).toBeWithin(1000, 10_000);
});

test("downloads are the distinct GETs of a day, however hits fall among batches and processes", () => {
  const step = fc.tuple(fc.nat(1), fc.nat(1), fc.constantFrom("a", "b"), fc.nat(3), fc.boolean(), fc.boolean());
  const property = fc.property(fc.array(step, { minLength: 1, maxLength: 60, size: "max" }), (steps) => {
    const path = folder();
    const processes = [openWriter({}, path), openWriter({}, path)];
    const expected = {};
    const seen = new Set();
    for (const [process, day, file, client, isGet, flush] of steps) {
      processes[process].writer.add(20_000 + day, hit(file, `10.0.0.${client}`, isGet ? "GET" : "HEAD"));
      if (flush) processes[process].counts("day");
      const before = seen.size;
      if (isGet) seen.add([day, file, client].join());
      const [requests, downloads] = expected[file] ?? [0, 0];
      expected[file] = [requests + 1, downloads + seen.size - before];
    }
    processes[1].counts("day");
    expect(processes[0].counts("file")).toEqual(expected);
  });
  fc.assert(property, { seed: 1, numRuns: 20 });
});

test("files past the day's bound are counted together, and crawlers get only half of the room", () => {
  const { writer, counts } = openWriter({ files: 4 });
  const names = (prefix, count) => Array.from({ length: count }, (_, index) => `${prefix}${index}`);
  writer.add(
    1,
    names("guess", 25_000).flatMap((name) => hit(name, "10.0.0.1", "HEAD")),
  );
  writer.add(
    1,
    [...names("ep", 3), "ep0"].flatMap((name, index) => hit(name, `10.0.0.${index}`)),
  );
  expect(counts("file")).toEqual({ guess0: [1, 0], guess1: [1, 0], ep0: [2, 2], ep1: [1, 1], "(other)": [24_999, 1] });
  writer.add(1, [...hit("ep1", "10.0.0.9"), ...hit("ep8", "10.0.0.9"), ...hit("ep9", "10.0.0.9")]);
  expect(counts("file")).toMatchObject({ ep1: [2, 2], "(other)": [25_001, 3] });
  writer.add(2, hit("ep2", "10.0.0.1"));
  expect(counts("file").ep2).toEqual([1, 1]);
});

test("past the day's bound on downloads, requests are still counted", () => {
  const { writer, counts, notices } = openWriter({ downloads: 2 });
  writer.add(
    1,
    [1, 2, 3].flatMap((client) => hit("a", `10.0.0.${client}`)),
  );
  expect(counts("file")).toEqual({ a: [3, 2] });
  expect(notices).toContainEqual({ type: "full" });
});

test("a day's salt and hashes leave the disk soon after midnight, and its counts when their time is up", () => {
  const { writer, counts, settings } = openWriter();
  for (const day of [10, 11]) writer.add(day, hit("a", "10.0.0.1"));
  counts("day");
  const store = new CountsStore(settings.folder, settings);
  defer(() => store.close());
  const salt = store.stateOf(10).salt;
  const onDisk = () =>
    readdirSync(settings.folder).some((name) => readFileSync(join(settings.folder, name)).includes(salt));
  store.expire(11 * DAY + 1000);
  expect([store.stateOf(10).salt, store.stateOf(11).salt === salt]).toEqual([salt, false]);
  store.expire(11 * DAY + 600_000);
  expect(openDatabase(settings).prepare("SELECT id / 8192 AS day FROM seen_buckets").all()).toEqual([{ day: 11 }]);
  expect(onDisk()).toBe(false);
  store.expire(12.5 * DAY);
  expect(Object.keys(counts("day"))).toEqual(["1970-01-11", "1970-01-12"]);
  store.expire(13.5 * DAY);
  expect(Object.keys(counts("day"))).toEqual(["1970-01-12"]);
});

test("a batch whose write fails half-way is stored whole, and once, when the fault has passed", () => {
  const { writer, counts, notices, settings } = openWriter();
  const db = openDatabase(settings);
  db.exec("CREATE TRIGGER fault BEFORE INSERT ON counts WHEN new.key = 'b' BEGIN SELECT raise(ABORT, 'full'); END");
  writer.add(1, [...hit("a", "10.0.0.1"), ...hit("b", "10.0.0.1")]);
  expect(counts("file")).toEqual({});
  db.exec("DROP TRIGGER fault");
  expect(counts("file")).toEqual({ a: [1, 1], b: [1, 1] });
  expect(notices.map(({ type }) => type)).toEqual(["ready", "failing", "recovered"]);
});

test.each(["counts.db", "."])("after %s is deleted, later counts go to a new file, with a warning", (name) => {
  const { writer, counts, notices, settings } = openWriter();
  writer.add(1, hit("before", "10.0.0.1"));
  counts("file");
  rmSync(join(settings.folder, name), { recursive: true });
  writer.add(1, hit("after", "10.0.0.1"));
  expect(counts("file")).toEqual({ after: [1, 1] });
  expect(openWriter({}, settings.folder).counts("file")).toEqual({ after: [1, 1] });
  expect(notices.slice(1)).toEqual([
    { type: "failing", reason: expect.stringContaining("deleted") },
    { type: "recovered" },
  ]);
  expect(openDatabase(settings).prepare("PRAGMA user_version").get().user_version).toBe(2);
});

test("a download that format 1 remembers is not counted again after an upgrade on the same day", () => {
  const { writer, counts } = openWriter({}, releasedData(1));
  for (const address of ["198.51.100.7", "198.51.100.8"]) {
    writer.add(20_806, [{ ...hit("café.mp3", address)[0], service: "default" }]);
  }
  expect(counts("file")["café.mp3"]).toEqual([3, 2]);
});

test("so is one from an IPv6 address, which then stands for its /64, until the day is over", () => {
  const path = releasedData(1);
  const db = openDatabase({ folder: path });
  const { salt } = db.prepare("SELECT salt FROM days WHERE day = 20806").get();
  // As the first release stores it. It goes on doing so while its successor starts beside it.
  const rememberAsFormat1 = db.prepare("INSERT OR IGNORE INTO seen VALUES (20806, ?)");
  const remember = (address) => {
    const digest = createHash("sha256").update(`${salt}\n${address}\napp\npod\na.mp3`).digest("hex");
    rememberAsFormat1.run(Number.parseInt(digest.slice(0, 13), 16));
  };
  remember("2001:db8:0:1::7");
  const { writer, counts } = openWriter({}, path);
  remember("198.51.100.9");
  for (const address of ["2001:db8:0:1::7", "2001:db8:0:1::8", "198.51.100.9", "2001:db8:0:2::7"]) {
    writer.add(20_806, hit("a.mp3", address));
  }
  expect(counts("file")).toEqual({ "ep1.mp3": [3, 2], "café.mp3": [1, 1], "a.mp3": [4, 1] });
  writer.read((store) => store.expire(20_807.5 * DAY));
  expect(db.prepare("SELECT day FROM seen UNION SELECT id FROM seen_buckets").all()).toEqual([]);
  expect(db.prepare("SELECT * FROM services WHERE service = 'default'").get().since).toBe(20_806 * DAY);
});

test("format 2 remembers its downloads, and when its counts began", () => {
  const { writer, counts } = openWriter({}, releasedData("counts-2"));
  const more = { service: "default", agent: "Tuner/1 Slate" };
  for (const address of ["198.51.100.7", "2001:db8::8", "198.51.100.9"])
    writer.add(20_807, hit("ep1.mp3", address, "GET", more));
  expect(counts("file")).toEqual({ "ep1.mp3": [6, 3] });
  const episodes = [20_807, 20_807.9].map((day) => ({ service: "default", published: day * DAY, files: ["ep1.mp3"] }));
  const { rows } = writer.read((store) => store.figuresOf(episodes, 20_808 * DAY));
  expect(rows.map((row) => row.first_day)).toEqual([null, 3]);
});

test("downloads stay distinct when many share a bucket", () => {
  const { writer, counts } = openWriter();
  const clients = (first, last) =>
    Array.from({ length: last - first }, (_, index) => hit("a", `client-${first + index}`)[0]);
  writer.add(1, [...clients(0, 30_000), ...clients(0, 1000)]);
  expect(counts("file")).toEqual({ a: [31_000, 30_000] });
  writer.add(1, clients(10_000, 50_000));
  expect(counts("file")).toEqual({ a: [71_000, 50_000] });
});

test("left-out requests cannot use up the room for files that are downloaded", () => {
  const { writer, counts } = openWriter({ files: 4 });
  for (const name of "abcdef") writer.add(1, hit(name, "10.0.0.1", "GET", { isMissing: true }));
  writer.add(1, hit("ep", "10.0.0.1"));
  expect(Object.entries(counts("file"))[0]).toEqual(["ep", [1, 1]]);
  expect(counts("left_out")).toEqual({ missing: [6, 0] });
});

test("an episode's periods run from its day of publication, and are null until over or if not counted whole", () => {
  const path = folder();
  const past = (day, file) => ({ ...hit(file, "10.0.0.1")[0], time: day * DAY });
  const days = [99, 100, 101, 106, 107, 129, 130];
  writeHistory(path, 98.5 * DAY, [...days.map((day) => past(day, "a\n.mp3")), past(100, "a.opus"), past(100, "b.mp3")]);
  const store = new CountsStore(path, { days: 40 });
  defer(() => store.close());
  const figures = (today, published, files = ["a\n.mp3", "a.opus", "a.opus"], service = "pod") =>
    Object.values(store.figuresOf([{ service, published: published && published * DAY, files }], today * DAY)[0]);

  expect(figures(100.9, 100.8)).toEqual([8, null, null, null]);
  expect(figures(106.9, 100.8)).toEqual([8, 2, null, null]);
  expect(figures(129.9, 100.8)).toEqual([8, 2, 4, null]);
  expect(figures(130, 100.8)).toEqual([8, 2, 4, 6]);
  expect(figures(130, 98.6, ["unheard.mp3"])).toEqual([0, 0, 0, 0]);
  expect(figures(130, 98.4)).toEqual([8, null, null, null]);
  expect(figures(130, undefined)).toEqual([8, null, null, null]);
  expect(figures(130, 100.8, ["b.mp3"], "other")).toEqual([0, null, null, null]);
  store.expire(140.5 * DAY);
  expect(figures(140.5, 100.8)).toEqual([5, null, null, null]);
});
