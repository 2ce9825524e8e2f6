import { afterEach, expect, test } from "bun:test";
import { cleanUp, folder } from "../support/cleanup.ts";
import { startServer } from "../support/http.ts";
import { from, startMirror, startRedirector } from "../support/mirrors.ts";
import { FREE_DATABASE } from "../support/mmdb.ts";
import { runWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

async function startWithApi(nodes, args = []) {
  const waypost = await startRedirector(nodes, ["--api-port", "0", ...args]);
  // On a busy machine any mirror may get a note that it is slow.
  const steady = (key, value) =>
    key === "notes" && value.every((note) => /^usually takes/.test(note)) ? undefined : value;
  const data = async (path) => JSON.parse(await (await waypost.api(path)).text(), steady).data;
  return { waypost, data, explain: (url, from = "") => data(`/explain?${new URLSearchParams({ url, from })}`) };
}

test("explain gives each node's reason, and neither counts nor reports the request", async () => {
  const has = () => startMirror({ "/a%20b.mp3": "audio" });
  const [down, reference, receiver] = [await has(), await has(), await startServer()];
  await down.stop();
  const cases = [
    [await has(), "country=DE;weight=3", 0.75, "has the file; in the client's country; weight 3"],
    [await has(), "country=DE", 0.25, "has the file; in the client's country; weight 1"],
    [await has(), "country=FR", 0, "has the file, but another is in the client's country"],
    [await has(), "country=DE;priority=-1", 0, "has the file, but a backup, with priority -1"],
    [await startMirror({}), "country=DE", 0, "lacks the file: status 404"],
    [await startMirror({ "/a%20b.mp3": "au" }), "", 0, "lacks the file: its copy has 2 bytes, and the reference's 5"],
    [down, "", 0, "down: connection refused"],
    [await has(), "maintenance", 0, "in maintenance"],
    [await has(), "weight=0", 0, "its weight is 0"],
  ];
  const args = ["--geoip", FREE_DATABASE, "--reference", reference.url, "--stats", receiver.url, "--data", folder()];
  const { waypost, explain } = await startWithApi(
    cases.map(([{ url }, settings]) => `${url};${settings}`),
    args,
  );
  expect(await explain("https://dl.example/api/v1/jump/default?url=/a+b.mp3", "53.1.1.1")).toEqual({
    success: true,
    service: "default",
    target: "/a%20b.mp3",
    client: { address: "53.1.1.1", secure: true, country: "DE", continent: "EU" },
    outcome: "node",
    nodes: cases.map(([{ url }, , chance, reason], index) => ({ server: url, eligible: index < 4, chance, reason })),
  });
  expect((await explain("/nowhere.mp3")).outcome).toBe("not found");
  expect(await (await waypost.api("/downloads")).json()).toEqual({ results: [] });
  await waypost.stop();
  expect(receiver.requests).toEqual([]);
});

test("explain names the mirror that a sticky client really gets, or the failback", async () => {
  const nodes = await Promise.all([{}, 1, 2, 3].map((files, index) => startMirror(index ? { "/a.mp3": "x" } : files)));
  const { waypost, explain } = await startWithApi(nodes, ["--sticky", "--failback", "http://127.0.0.1:1"]);
  for (let index = 1; index < 30; index++) {
    const address = `198.51.100.${index}`;
    expect((await explain("a.mp3", address)).location).toBe(await waypost.where("/a.mp3", from(address)));
  }
  expect(await explain("/old.mp3")).toMatchObject({ outcome: "failback", location: "http://127.0.0.1:1/old.mp3" });
});

test("waypost explain prints the table, and says what is wrong with a bad question", async () => {
  const [near, far] = [await startMirror(), await startMirror()];
  const { waypost } = await startWithApi([`${near.url};networks=10.0.0.0/8`, far]);
  const run = (...words) => runWaypost(["explain", ...words, "--api-port", String(waypost.apiPort)]);
  const { code, stdout } = await run("/sø ndag.mp3", "--from", "10.0.0.1");
  expect([code, stdout.replace(/ {2,}/g, " | ")]).toEqual([
    0,
    `Service | default
Target | /s%C3%B8%20ndag.mp3
Client | 10.0.0.1, by HTTP
Goes to | ${near.url}/s%C3%B8%20ndag.mp3

NODE | ELIGIBLE | CHANCE | REASON
${near.url} | yes | 100% | up; in the client's network; weight 1
${far.url} | yes | - | up, but another is in the client's network
`,
  ]);
  const faults = [
    [[], "expected one URL"],
    [["/a", "--from", "me"], "from: expected an IP address"],
    [["/?url=/../a"], "gets 400"],
    [["/api/v1/jump/other"], "the services are default"],
  ];
  for (const [words, message] of faults) {
    expect(await run(...words)).toMatchObject({ code: 1, stderr: expect.stringContaining(message) });
  }
});

test("/missing lists what each node lacks until it has it, and a sweep cannot flush it", async () => {
  const [late, full] = [await startMirror({}), await startMirror()];
  const args = ["--check-files", "--miss-ttl", "0"];
  const { waypost, data } = await startWithApi([`${late.url};priority=1`, full], args);
  const files = async () => (await data("/missing")).results[0].files.map(({ file }) => file);
  for (const query of ["?a", "?b"]) await waypost.where(`/new%20show.mp3${query}`);
  const at = expect.stringMatching(/^\d{4}-.*Z$/);
  expect((await data("/missing")).results).toEqual([
    { service: "default", server: late.url, files: [{ file: "new show.mp3", reason: "status 404", at }] },
  ]);
  for (let index = 0; index < 120; index++) await waypost.where(`/guess-${index}`);
  const listed = await files();
  expect([listed.length, listed[0], listed.at(-1)]).toEqual([51, "guess-119", "new show.mp3"]);
  late.files["/new%20show.mp3"] = "x";
  await waypost.where("/new%20show.mp3");
  expect(await files()).not.toContain("new show.mp3");
});

test("/missing leaves out what explain asked about, and files that exist nowhere", async () => {
  const [late, full] = [await startMirror({}), await startMirror({ "/a.mp3": "x" })];
  const { waypost, data, explain } = await startWithApi(
    [`${late.url};priority=1`, full],
    ["--check-files", "--miss-ttl", "1m"],
  );
  for (const path of ["/a.mp3", "/typo.mp3"]) await explain(path);
  for (const path of ["/guess.mp3", "/api/v1/mirrors/default?url=/other.mp3"])
    expect(await waypost.where(path)).toBe(404);
  expect((await data("/missing")).results).toEqual([]);
  await waypost.where("/a.mp3");
  expect((await data("/missing")).results).toMatchObject([{ server: late.url, files: [{ file: "a.mp3" }] }]);
});

test("/missing drops a file that was deleted everywhere", async () => {
  const [late, full] = [await startMirror({}), await startMirror({ "/a.mp3": "x" })];
  const args = ["--check-files", "--miss-ttl", "0", "--check-ttl", "0"];
  const { waypost, data } = await startWithApi([`${late.url};priority=1`, full], args);
  await waypost.where("/a.mp3");
  expect((await data("/missing")).total).toBe(1);
  full.files = {};
  await waypost.where("/a.mp3");
  expect((await data("/missing")).total).toBe(0);
});

test("explain knows Waypost's own routes, mirror lists, and URLs without a scheme", async () => {
  const { waypost, explain } = await startWithApi([await startMirror({ "/a.mp3": "x" })], ["--check-files"]);
  const list = "/api/v1/mirrors/default";
  const cases = [
    ["/ping", 200, "own route"],
    ["/api/v1/status", 200, "own route"],
    [list, 200, "mirror list"],
    [`${list}?url=/a.mp3`, 200, "mirror list"],
    [`${list}?url=/b.mp3`, 404, "not found"],
    [`${list}?format=meta4`, 400, undefined],
  ];
  for (const [path, ...expected] of cases)
    expect([await waypost.where(path), (await explain(path)).outcome]).toEqual(expected);
  for (const host of ["localhost:32220", "localhost", "127.0.0.1", "[::1]:80", "dl.example.org", "box:7070", "default"])
    expect((await explain(`${host}/a.mp3`)).target).toBe("/a.mp3");
  for (const path of ["a.mp3", "v1.2/a.mp3", "shows/a.mp3"]) expect((await explain(path)).target).toBe(`/${path}`);
  const { code, stdout } = await runWaypost(["explain", "/ping", "--api-port", String(waypost.apiPort)]);
  expect([code, stdout]).toEqual([0, "Waypost answers /ping itself, with no redirect.\n"]);
});
