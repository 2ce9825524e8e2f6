import { afterEach, expect, test } from "bun:test";
import { join } from "node:path";
import { cleanUp, folder } from "../support/cleanup.ts";
import { item, PUBLIC, startFeed } from "../support/feeds.ts";
import { startMirror, startWatched } from "../support/mirrors.ts";
import { testWith } from "../support/programs.ts";
import { makePair } from "../support/tls.ts";
import { runWaypost, spawnWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

function send(request, response, size = 5, type = "audio/mpeg") {
  if (!request.headers.range) return response.writeHead(200, { "Content-Type": type, "Content-Length": size }).end();
  response.writeHead(206, { "Content-Type": type, "Content-Range": `bytes 0-0/${size}` }).end("a");
}

/** A mirror that has every file, and honours ranges, but for the targets in `odd`. */
async function startHost(odd = {}, options = {}) {
  const host = await startMirror(undefined, options);
  host.serve = (request, response) => (odd[request.url] ?? send)(request, response);
  return host;
}

const status = (code, headers) => (_request, response) => response.writeHead(code, headers).end();
const sized = (size, type) => (request, response) => send(request, response, size, type);

async function verify(args, options) {
  const { code, stdout, stderr } = await runWaypost(["verify", "--json", ...args], options);
  if (!stdout) throw new Error(stderr);
  const outcome = JSON.parse(stdout);
  expect(code).toBe(outcome.faults.length === 0 ? 0 : 1);
  return { ...outcome, rows: outcome.faults.map(({ file, server, kind }) => [file, server, kind]) };
}

test("each kind of fault in a feed's files is named, and quirks that harm no listener are not", async () => {
  const odd = {
    "/gone.mp3": status(404),
    "/page.mp3": sized(5, "text/html"),
    "/short.mp3": sized(3),
    "/whole.mp3": (_request, response) =>
      response.writeHead(200, { "Content-Type": "audio/mpeg", "Content-Length": 5 }).end("audio"),
    "/blob.mp3": sized(5, "application/octet-stream"),
    "/broken.mp3": status(500),
    "/alias.mp3": sized(5, "Audio/MP3; x=y"),
    "/signed.mp3": (request, response) => (request.method === "HEAD" ? status(403) : send)(request, response),
    "/c++.mp3": status(404),
  };
  const former = { "/former.mp3": status(404) };
  const [good, bad] = [await startHost(former), await startHost({ ...odd, ...former })];
  const failback = await startHost({ "/gone.mp3": status(410), ...former });
  const feed = await startFeed(
    ...Object.keys(odd).map((target, index) => item(target.slice(1), index + 1)),
    item("former.mp3", 99, { url: "https://host.example.net/former.mp3", guid: "" }),
    item("direct.mp3", 99, { url: `${good.url}/direct.mp3`, guid: "gone.mp3" }),
    item("older.mp3", 99, { url: `${good.url}/older.mp3` }),
  );
  const args = ["--nodes", `${good.url},${bad.url}`, "--failback", failback.url, "--feed", feed.address];
  const { rows, files, servers, notes } = await verify(args);
  expect(rows).toEqual([
    ["gone.mp3", bad.url, "missing"],
    ["gone.mp3", failback.url, "missing"],
    ["page.mp3", bad.url, "missing"],
    ["short.mp3", bad.url, "size"],
    ["whole.mp3", bad.url, "range"],
    ["blob.mp3", bad.url, "type"],
    ["broken.mp3", bad.url, "failed"],
  ]);
  expect([files, servers]).toEqual([11, 3]);
  const expected = [
    "1 item with no GUID",
    "2 items with the GUID of another",
    "1 episode straight from",
    "host.example.net",
  ];
  expect(notes).toEqual(expected.map((text) => expect.stringContaining(text)));
});

test("a size is the reference's, or else the feed's, or else the largest copy's", async () => {
  const [one, two] = [await startHost({ "/a.mp3": sized(7) }), await startHost()];
  const [reference, feed] = [await startHost(), await startFeed(item("a.mp3", 1, { length: 7 }))];
  const args = ["a.mp3", "--nodes", `${one.url},${two.url}`];
  const details = async (...more) =>
    (await verify([...args, ...more])).faults.map(({ server, detail }) => [server, detail]);
  expect(await details()).toEqual([[two.url, "5 bytes, but another copy has 7 bytes"]]);
  expect(await details("--reference", reference.url, "--feed", feed.address)).toEqual([
    [one.url, "7 bytes, but the reference has 5 bytes"],
    [reference.url, "5 bytes, but the feed says 7 bytes"],
  ]);
});

test("a mistyped enclosure on Waypost's own host is a fault, but not one from before the show moved there", async () => {
  const at = (path, daysAgo) => item(path, daysAgo, { url: `${PUBLIC}/${path}` });
  const feed = await startFeed(at("show/3.mp3", 1), at("shwo/2.mp3", 2), at("show/1.mp3", 3), at("old/0.mp3", 4));
  const config = `services:\n  show:\n    feed: ${feed.address}\n    nodes:\n      - ${(await startHost()).url}\n`;
  const { faults, notes } = await verify([], { cwd: folder({ "waypost.yml": config }) });
  expect(faults).toMatchObject([{ kind: "feed", detail: expect.stringContaining("shwo/2.mp3 should be") }]);
  expect(notes).toEqual([expect.stringMatching(/^1 episode hosted elsewhere.*old\/0.mp3/)]);
});

test("a partial mirror may lack a file that another has", async () => {
  const full = await startHost({ "/none.mp3": status(404) });
  const partial = await startHost({ "/none.mp3": status(404), "/old.mp3": status(404) });
  const { rows } = await verify(["old.mp3", "none.mp3", "--nodes", `${full.url},${partial.url};partial=true`]);
  expect(rows).toEqual([full, partial].map(({ url }) => ["none.mp3", url, "missing"]));
});

testWith("openssl")("a mirror that steps down to HTTP is a fault", async () => {
  const [tls, plain] = [makePair("mirror"), await startHost()];
  const secure = await startHost({ "/down.mp3": status(302, { Location: `${plain.url}/down.mp3` }) }, { tls });
  const authority = join(folder({ "ca.pem": tls.cert }), "ca.pem");
  const { rows } = await verify(["up.mp3", "down.mp3", "--nodes", secure.url, "--node-ca", authority]);
  expect(rows).toEqual([["down.mp3", secure.url, "https"]]);
});

test("a rate limit is waited out, at most four requests are open, and a refusal is never a missing file", async () => {
  const [limiting, closed, gone] = [await startHost(), await startHost(), await startHost()];
  let [open, mostOpen, refusals] = [0, 0, 0];
  limiting.serve = (request, response) => {
    mostOpen = Math.max(mostOpen, ++open);
    setTimeout(() => {
      open--;
      const refusal = [status(429, { "Retry-After": "1" }), status(503), status(429)][refusals++];
      (refusal ?? send)(request, response);
    }, 20);
  };
  closed.serve = status(429, { "Retry-After": "3600" });
  await gone.stop();
  const files = Array.from({ length: 12 }, (_, index) => `e${index}.mp3`);
  const { rows } = await verify([...files, "--nodes", [limiting, closed, gone].map(({ url }) => url).join()]);
  expect(rows).toEqual(
    files.flatMap((file) => [
      [file, closed.url, "limited"],
      [file, gone.url, "failed"],
    ]),
  );
  expect(Math.max(mostOpen, closed.requests.length)).toBeLessThanOrEqual(4);
});

test("--wait asks again about what was wrong until it is well, or until its time is up", async () => {
  const odd = { "/new.mp3": status(404) };
  const mirror = await startHost(odd);
  const args = ["verify", "old.mp3", "new.mp3", "--nodes", mirror.url, "--wait"];
  const late = await runWaypost([...args, "300ms"]);
  expect([late.code, late.stdout]).toEqual([1, expect.stringMatching(/^new.mp3 +\S+ +missing +status 404$/m)]);

  mirror.requests.length = 0;
  const waiting = spawnWaypost([...args, "10m"]);
  await waiting.logged(/1 fault left/);
  odd["/new.mp3"] = send;
  expect([await waiting.exited, waiting.stdout]).toEqual([0, "All is well: 2 files on 1 server.\n"]);
  expect(mirror.requests.filter(({ url }) => url === "/old.mp3")).toHaveLength(2);
});

test("a file's service is named by its path, its URL or --service, and secrets stay hidden", async () => {
  const [mirror, feed] = [await startHost({ "/pod/a.mp3?sig=hush": status(403) }), await startFeed()];
  feed.serve = status(401);
  const config = `services:
  pod:
    feed: ${feed.address.replace("//", "//me:hush@")}?key=hush
    nodes:
      - { server: "${mirror.url}/pod", query: sig=hush }
  iso:
    - ${mirror.url}/iso\n`;
  const cwd = folder({ "waypost.yml": config });
  const run = (...args) => runWaypost(["verify", ...args], { cwd });
  const named = await run("pod/a.mp3", `https://op3.dev/e/${PUBLIC}/pod?url=/a.mp3`, "/iso/b #1.iso");
  expect(named.stdout).toMatch(
    /^pod +a.mp3 .* missing .*\n\nNote: .* status 401.\n\n1 fault, after asking for 2 files on 2 servers/m,
  );
  expect(mirror.requests.map(({ url }) => url)).toContain("/iso/b%20%231.iso");
  const whole = await run("--service", "pod");
  expect([whole.code, whole.stdout]).toEqual([1, expect.stringMatching(/\(feed\) +feed +status 401/)]);
  expect(named.stdout + named.stderr + whole.stdout + whole.stderr).not.toContain("hush");
  const mistakes = [
    [["a.mp3"], "with --service and one of pod, iso"],
    [["--service", "iso"], "name the files"],
    [["--wait", "soon"], "--wait: expected a duration"],
  ];
  for (const [args, message] of mistakes) {
    expect(await run(...args)).toMatchObject({ code: 1, stderr: expect.stringContaining(message) });
  }
});

test("a node that was drained through the admin API is not asked", async () => {
  const [good, drained, data] = [await startHost(), await startHost({ "/a.mp3": status(404) }), folder()];
  const waypost = await startWatched([good, drained], ["--data", data]);
  await runWaypost(["nodes", "drain", drained.url, "--api-port", String(waypost.apiPort)]);
  const { rows, notes } = await verify(["a.mp3", "--nodes", `${good.url},${drained.url}`, "--data", data]);
  expect([rows, notes]).toEqual([[], [`${drained.url} is drained or inactive, and was not asked`]]);
});
