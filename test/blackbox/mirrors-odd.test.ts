// Mirrors that answer oddly, and a failback or a path that is wrong.
import { afterEach, expect, test } from "bun:test";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { check } from "../support/check.ts";
import { cleanUp, folder } from "../support/cleanup.ts";
import { trustedPair } from "../support/fleet.ts";
import { startServer, startTcpServer } from "../support/http.ts";
import { many, originsOf, runClient, startMirror, startWatched } from "../support/mirrors.ts";
import { startNginx } from "../support/nginx.ts";
import { testWith } from "../support/programs.ts";
import { answering, deadUrl } from "../support/proxy.ts";
import { until } from "../support/wait.ts";

afterEach(cleanUp);

const CHECKING = ["--check-files"];
const ALWAYS_ASKING = [...CHECKING, "--check-ttl", "0", "--miss-ttl", "0"];
const BY_HTTPS = { "X-Forwarded-Proto": "https" };
const RESUMING = { Range: "bytes=2-" };
const movingTo = (base) => (request, response) => response.writeHead(301, { Location: base + request.url }).end();

test("files that make mirrors reset the connection take none down", async () => {
  const mirrors = await many(4, () => startMirror());
  for (const mirror of mirrors) {
    mirror.serve = ({ url, socket }, response) => (url.includes("bad") ? socket.resetAndDestroy() : response.end());
  }
  const waypost = await startWatched(mirrors, ALWAYS_ASKING);
  for (const path of ["/bad", "/bad", "/bad?x", "/also-bad", "/bad.php"]) expect(await waypost.where(path)).toBe(404);
  await until(() => mirrors.every((mirror) => mirror.pings().length > 1));
  expect(waypost.stderr).not.toContain("node is down");
});

testWith("openssl")(
  "an https mirror that steps down ranks as HTTP from its first check, until it is mended",
  async () => {
    const { tls, args } = trustedPair();
    const [good, stepping, storage] = [
      await startMirror(undefined, { tls }),
      await startMirror(undefined, { tls }),
      await startMirror(),
    ];
    stepping.serve = movingTo(storage.url);
    const waypost = await startWatched([`${stepping.url};priority=1`, good], [...ALWAYS_ASKING, ...args]);
    expect(await waypost.origins("/a.mp3", BY_HTTPS)).toEqual([good.url]);
    expect(await waypost.origins("/a.mp3", { "User-Agent": "Debian APT-HTTP/1.3 (2.6.1)" })).toEqual([good.url]);
    expect(await waypost.origins("/a.mp3")).toEqual([stepping.url]);
    const { nodes } = await waypost.call("GET", "/explain?url=https://dl.test/a.mp3");
    expect(nodes[0].reason).toBe("has the file, but it steps down to HTTP");
    good.files = {};
    expect(await waypost.where("/a.mp3", BY_HTTPS)).toBe(`${stepping.url}/a.mp3`);

    [good.files, stepping.serve] = [];
    await waypost.where("/a.mp3");
    expect(await waypost.origins("/a.mp3", BY_HTTPS)).toEqual([stepping.url]);
  },
);

testWith("openssl")("a ping follows a redirect that keeps its path, and no other", async () => {
  const untrusted = await startMirror(undefined, { tls: trustedPair().tls });
  const moved = await startServer(movingTo(untrusted.url));
  const toHomePage = await startServer(answering(302, "", { Location: `${untrusted.url}/welcome` }));
  const waypost = await startWatched([`${moved.url}/pub`, `${toHomePage.url}/pub`]);
  expect(await waypost.node(moved)).toMatchObject({ health: "down", reason: expect.stringMatching(/certificate/i) });
  expect(await waypost.origins("/a.mp3")).toEqual([toHomePage.url]);
});

test("a parked mirror's page is no index, though the reference's own page is a page", async () => {
  const [parked, good, reference] = await many(3, () => startMirror());
  const page = (_request, response) => response.writeHead(200, { "Content-Type": "text/html" }).end("for sale");
  parked.serve = page;
  const waypost = await startWatched([`${parked.url};priority=1`, good], ["--reference", reference.url]);
  expect(await waypost.origins("/dists/stable/Release")).toEqual([good.url]);
  reference.serve = page;
  expect(await waypost.origins("/about")).toEqual([parked.url]);
});

/** Answers HEAD with `headers` alone, and a range truly. */
function oddAboutHead(size, headers) {
  return ({ method }, response) => {
    if (method === "HEAD") return response.writeHead(200, headers).end();
    response.writeHead(206, { "Content-Range": `bytes 0-0/${size}`, "Content-Length": 1 }).end("a");
  };
}

test.each([
  ["is compressed", { "Content-Encoding": "gzip", "Content-Length": 5 }],
  ["has no length", { "Transfer-Encoding": "chunked" }],
  ["says 0", { "Content-Length": 0 }],
])("where HEAD %s, a one-byte range confirms the size", async (_, headers) => {
  const [cut, whole, reference] = await many(3, () => startMirror());
  cut.serve = oddAboutHead(2, headers);
  const waypost = await startWatched([`${cut.url};priority=1`, whole], ["--reference", reference.url]);
  expect(await waypost.origins("/a.mp3")).toEqual([whole.url]);
  reference.serve = oddAboutHead(5, headers);
  expect(await waypost.origins("/b.mp3")).toEqual([whole.url]);
  cut.serve = oddAboutHead(5, headers);
  expect(await waypost.origins("/c.mp3")).toEqual([cut.url]);
});

async function startBucket(...names) {
  const bucket = await startMirror();
  bucket.serve = ({ url }, response) => {
    const name = decodeURIComponent(url.split("?")[0].replaceAll("+", " "));
    response.writeHead(names.includes(name) ? 200 : 403).end();
  };
  return bucket;
}

test("a mirror or failback that reads + as a space is found out, and each name goes out as it is found", async () => {
  const [bucket, archive] = [
    await startBucket("/libc++-1.pkg", "/a b.mp3", "/g++.pkg"),
    await startBucket("/old+1.pkg"),
  ];
  const waypost = await startWatched([bucket], ["--failback", archive.url]);
  const escaped = `${bucket.url}/libc%2B%2B-1.pkg`;
  expect(await waypost.where("/libc++-1.pkg?x=a+b")).toBe(`${escaped}?x=a+b`);
  expect((await waypost.node(bucket)).facts.escape_plus).toBe(true);
  await waypost.where("/g++.pkg");
  expect(bucket.checks().filter(({ url }) => url.startsWith("/g"))).toMatchObject([{ url: "/g%2B%2B.pkg" }]);
  expect(await waypost.where("/a+b.mp3")).toBe(`${bucket.url}/a+b.mp3`);
  expect(await waypost.where("/g++.pkg")).toBe(`${bucket.url}/g%2B%2B.pkg`);
  expect(await (await waypost.get("/api/v1/mirrors/default?format=txt&url=/libc%2B%2B-1.pkg")).text()).toBe(
    `${escaped}\n`,
  );
  expect(await waypost.where("/old+1.pkg")).toBe(`${archive.url}/old%2B1.pkg`);
});

for (const [how, directives] of [
  ["says so", "max_ranges 0; add_header Accept-Ranges none;"],
  ["does not say", "max_ranges 0;"],
]) {
  testWith("nginx", "curl")(`curl -C - resumes every time beside a mirror without ranges that ${how}`, async () => {
    const files = { "a.mp3": "0123456789" };
    const [whole, ranged] = [await startNginx(files, directives), await startNginx(files)];
    const waypost = await startWatched([`${whole.url};weight=1000000000`, ranged], CHECKING);
    const cwd = folder();
    for (let count = 0; count < 5; count++) {
      writeFileSync(join(cwd, "a.mp3"), "0123");
      await runClient("curl", ["-fsSLO", "-C", "-", `${waypost.url}/a.mp3`], cwd);
      expect(readFileSync(join(cwd, "a.mp3"), "utf8")).toBe("0123456789");
    }
    expect(await waypost.origins("/a.mp3")).toEqual([whole.url]);
    expect((await waypost.node(whole)).notes).toContain("no ranges");
    await ranged.stop();
    await until(async () => (await waypost.where("/a.mp3?again", RESUMING)) === `${whole.url}/a.mp3?again`);
  });
}

test("a mirror that has gained ranges gets resuming clients again, once the fact has expired", async () => {
  const [mended, other] = await many(2, () => startMirror());
  const serving = (ranges) => (_request, response) => response.writeHead(200, { "Accept-Ranges": ranges }).end();
  [mended.serve, other.serve] = [serving("none"), serving("bytes")];
  const waypost = await startWatched([`${mended.url};priority=1`, other], [...ALWAYS_ASKING, "--refresh", "50ms"]);
  expect(await waypost.where("/a.mp3", RESUMING)).toBe(`${other.url}/a.mp3`);
  mended.serve = serving("bytes");
  await until(async () => (await waypost.where("/a.mp3", RESUMING)) === `${mended.url}/a.mp3`);
});

test("a live stream gets the client's query, and a relay that says ICY 200 OK is up", async () => {
  const relay = await startTcpServer((socket) =>
    socket.once("data", () => socket.write("ICY 200 OK\r\nicy-br:128\r\n\r\nnoise")),
  );
  const service = (name, path) => `  ${name}:\n    - { server: "${relay.url}${path}" }\n`;
  const waypost = await startWatched(
    `services:\n${service("radio", "/live/")}${service("talk", "/s?type=mp3")}`,
    CHECKING,
  );
  expect(await waypost.where("/radio?token=abc")).toBe(`${relay.url}/live/?token=abc`);
  expect(await waypost.where("/api/v1/jump/talk?token=abc")).toBe(`${relay.url}/s?type=mp3&token=abc`);
  expect(await (await waypost.get("/api/v1/mirrors/radio?format=txt")).text()).toBe(`${relay.url}/live\tpriority:1\n`);
});

test("a dead failback and a mistyped path are problems, and /api/v1/status still speaks of the nodes alone", async () => {
  const [mirror, archive] = [await startMirror({ "/media/a.mp3": "x" }), await startMirror()];
  await archive.stop();
  const args = ["--failback", archive.url, "--refresh", "100ms", "--miss-ttl", "0"];
  const probed = await check({ args: ["--probe", "--nodes", `${mirror.url}/meida`, ...args] });
  expect(probed).toMatchObject({ code: 1, output: expect.stringMatching(/down .* the failback: connection refused/) });

  const waypost = await startWatched([`${mirror.url}/meida`], args);
  await waypost.logged(/WARN +failback is down/);
  for (const name of ["a", "b", "c"]) await waypost.where(`/${name}.mp3`);
  expect(await waypost.problems()).toEqual(["failback-down", "no-files"]);
  expect((await waypost.call("GET", "/nodes")).failbacks).toMatchObject([{ server: archive.url, health: "down" }]);
  expect((await waypost.get("/api/v1/status")).status).toBe(200);

  await archive.start();
  mirror.files["/meida/a.mp3"] = "x";
  await waypost.where("/a.mp3");
  await until(async () => (await waypost.problems()).length === 0);
});

test("a node that lacks all that others have is a problem, but not a backup that is asked only for guesses", async () => {
  const files = { "/a.mp3": "x", "/b.mp3": "x", "/c.mp3": "x" };
  const [empty, full, backup] = [await startMirror({}), await startMirror(files), await startMirror(files)];
  const waypost = await startWatched(
    [`${empty.url};priority=1;name=Empty`, full, `${backup.url};priority=-1`],
    CHECKING,
  );
  for (const path of [...Object.keys(files), "/x", "/y", "/z"]) await waypost.where(path);
  const { results } = await waypost.call("GET", "/problems");
  expect(results).toMatchObject([
    { key: `no-files:default:${empty.url}`, title: expect.stringMatching(/^Empty has had none/) },
  ]);
});

test("a mirror that loses all its files is a problem, until it has one again", async () => {
  const mirror = await startMirror();
  const waypost = await startWatched([mirror], ["--check-files", "--check-ttl", "0", "--miss-ttl", "0"]);
  const askForAll = () => many(20, (index) => waypost.where(`/${index}.mp3`));
  await askForAll();
  mirror.serve = answering(404);
  await askForAll();
  expect(await waypost.problems()).toContain("emptied");
  mirror.serve = undefined;
  await waypost.where("/0.mp3");
  expect(await waypost.problems()).not.toContain("emptied");
});

test("a mirror whose root leads to a broken home page elsewhere stays up", async () => {
  const home = await startServer(answering(503));
  const mirror = await startServer(answering(301, "", { Location: `${home.url}/` }));
  const waypost = await startWatched([mirror]);
  expect(await waypost.node(mirror)).toMatchObject({ health: "up" });
});

test("a reference with no failback draws a warning that names the cure", async () => {
  const args = ["--nodes", await deadUrl(), "--reference", "http://r.test"];
  expect((await check({ args })).problems).toEqual([
    expect.stringContaining("set the failback to the reference's URL"),
  ]);
  expect((await check({ args: [...args, "--failback", "http://r.test"] })).problems).toEqual([]);
});

test("a file that not even the failback has is redirected as ever, but is no download and no failback rate", async () => {
  const [mirror, archive] = [await startMirror({ "/new.mp3": "x" }), await startMirror({ "/old.mp3": "x" })];
  const waypost = await startWatched([mirror], ["--failback", archive.url, "--data", folder()]);
  await waypost.where("/new.mp3");
  expect(originsOf(await many(30, (index) => waypost.where(`/typo-${index}.mp3`)))).toEqual([archive.url]);
  await waypost.where("/old.mp3");
  const rows = async (by) => (await (await waypost.api(`/downloads?by=${by}`)).json()).results;
  await until(async () => (await rows("left_out"))[0]?.requests === 30 && (await rows("service"))[0].downloads === 2);
  expect([await waypost.problems(), await waypost.metric("failbacks_served_total")]).toEqual([[], 1]);
});
