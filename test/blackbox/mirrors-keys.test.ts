// What an operator can say of a mirror: whom it serves, and how its URLs are written.
import { afterEach, expect, test } from "bun:test";
import { check, checkRefused } from "../support/check.ts";
import { cleanUp, folder } from "../support/cleanup.ts";
import { from, many, startMirror, startWatched, urlsOf } from "../support/mirrors.ts";
import { FREE_DATABASE } from "../support/mmdb.ts";
import { until } from "../support/wait.ts";
import { runWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

// These addresses only ever appear in a header.
const [GERMAN, FRENCH, AMERICAN] = [from("53.1.1.1"), from("90.1.1.1"), from("18.1.1.1")];
const pathOf = ({ port }) => `/nodes/127.0.0.1/${port}`;

test("an exclusive mirror gets no outsider: not in lists or links, and not when the others lack the file", async () => {
  const [campus, open, archive] = [await startMirror(), await startMirror({ "/a.mp3": "x" }), await startMirror()];
  const nodes = [`${campus.url};networks=10.0.0.0/8;exclusive;priority=1`, open];
  const waypost = await startWatched(nodes, ["--failback", archive.url, "--link-headers", "--redirect-ttl", "1m"]);
  expect(await waypost.origins("/b.mp3", from("10.0.0.1"))).toEqual([campus.url]);
  expect(await waypost.origins("/b.mp3")).toEqual([archive.url]);
  const { headers } = await waypost.get("/a.mp3");
  expect(["location", "link", "cache-control"].map((name) => headers.get(name))).toEqual([
    `${open.url}/a.mp3`,
    null,
    "private, max-age=60",
  ]);
  for (const query of ["", "?url=/a.mp3", "?url=/b.mp3"]) {
    expect(await (await waypost.get(`/api/v1/mirrors/default${query}`)).text()).not.toContain(campus.url);
  }
  const [explained] = (await waypost.call("GET", "/explain?url=/a.mp3")).nodes;
  expect(explained).toMatchObject({ eligible: false, reason: "it serves only its own network or region" });
  await waypost.call("PUT", pathOf(open), { maintenance: true });
  expect(await waypost.origins("/a.mp3")).toEqual([archive.url]);
});

test("exclusive to a country leaves out its continent, and except takes countries and networks", async () => {
  const [national, wary] = await many(2, () => startMirror());
  const config = `nodes:\n  - { server: "${national.url}", country: DE, exclusive: true }\n  - { server: "${wary.url}", except: [us, 10.0.0.0/8] }`;
  const waypost = await startWatched(config, ["--geoip", FREE_DATABASE]);
  const origins = await Promise.all(
    [GERMAN, FRENCH, AMERICAN, from("10.0.0.1"), {}].map((client) => waypost.origins("/a.mp3", client)),
  );
  expect(origins).toEqual([[national.url], [wary.url], [404], [404], [wary.url]]);
});

test("a node's query goes on every URL on it, and shows in no log, command or admin answer", async () => {
  const container = await startMirror();
  container.serve = ({ url }, response) => response.writeHead(url.endsWith("sv=1&sig=s3cret") ? 200 : 404).end();
  const nodes = [`${container.url}/c;ping=/up;query=?sv=1&sig=s3cret`];
  const waypost = await startWatched(nodes, ["--check-files", "--dbg", "--access-log", "--data", folder()]);
  expect(await waypost.where("/a.mp3")).toBe(`${container.url}/c/a.mp3?sv=1&sig=s3cret`);
  expect(await waypost.where("/a.mp3?x=1")).toBe(`${container.url}/c/a.mp3?x=1&sv=1&sig=s3cret`);
  expect(await waypost.where("/api/v1/mirrors/default")).toBe(404);

  const node = await waypost.node(container);
  expect((await waypost.call("PUT", pathOf(container), { ...node, weight: 2 })).results[0].query).toBe("***");
  expect(await waypost.where("/b.mp3")).toEndWith("sig=s3cret");
  const routes = ["/nodes", "/overview", "/explain?url=/a.mp3", "/metrics", "/problems", "/downloads?by=node"];
  const answers = await Promise.all(routes.map(async (path) => (await waypost.api(path)).text()));
  const checked = await check({ args: ["--probe", "--nodes", `${nodes},${container.url}/d?sig=s3cret`] });
  expect(checked.services.default[0]).toContain("query=***");
  await waypost.stop();
  expect(
    [...answers, checked.output, waypost.stderr, waypost.stdout].filter((text) => text.includes("s3cret")),
  ).toEqual([]);
});

test("the new keys are set, kept across a restart and cleared through the admin API", async () => {
  const mirror = await startMirror();
  const args = ["--data", folder()];
  const fields = {
    networks: ["127.0.0.0/8"],
    exclusive: true,
    except: ["10.0.0.0/8"],
    query: "t=1",
    escape_plus: true,
  };
  const first = await startWatched([mirror], args);
  expect((await first.call("PUT", pathOf(mirror), fields)).status).toBe(202);
  await first.stop();
  const waypost = await startWatched([mirror], args);
  expect(await waypost.node(mirror)).toMatchObject({ ...fields, query: "***" });
  expect([await waypost.where("/a+b"), await waypost.where("/a", GERMAN)]).toEqual([`${mirror.url}/a%2Bb?t=1`, 404]);

  for (const [patch, info] of [
    [{ except: ["Germany"] }, "except: expected two-letter country codes"],
    [{ query: "a b" }, "query: expected a query"],
    [{ escape_plus: "yes" }, "escape_plus: expected true or false"],
    [{ networks: [] }, "exclusive: it would serve nobody"],
  ]) {
    expect(await waypost.call("PUT", pathOf(mirror), patch)).toMatchObject({
      status: 400,
      info: expect.stringContaining(info),
    });
  }
  await waypost.call("PUT", pathOf(mirror), Object.fromEntries(Object.keys(fields).map((key) => [key, ""])));
  expect(await waypost.where("/a+b", GERMAN)).toBe(`${mirror.url}/a+b`);
});

test("a bad value of a new key is refused with its place, and a secret one is not quoted", async () => {
  const file = [
    "nodes:",
    "  - server: http://a.test",
    "    except: [DE, Spain]",
    "    query: s3cret value",
    "    escape_plus: maybe",
    "  - server: http://b.test",
    "    exclusive: true",
  ];
  const { output } = await checkRefused(
    { files: { "waypost.yml": file.join("\n") } },
    "waypost.yml:3: except: expected two-letter country codes",
    "waypost.yml:4: query: expected a query",
    "waypost.yml:5: escape_plus: expected true or false",
    "waypost.yml:7: exclusive: it would serve nobody",
  );
  expect(output).not.toContain("s3cret");
  const problems = async (...args) =>
    (await check({ args: ["--nodes", "http://a.test;except=UK", ...args] })).problems.join();
  expect(await problems()).toMatch(/did you mean GB.*no effect without --geoip/);
  expect(await problems("--mode", "proxy")).toContain("except has no effect in proxy mode");
});

test.each([
  ["--nodes", "http://127.0.0.1:1;qeury=sig=SECRET"],
  ["--nodes", "http://127.0.0.1:1;ping=/p?sig=SECRET"],
  ["--nodes", "http://127.0.0.1:1", "--ping", "/p?sig=SECRET"],
  ["--nodes", "http://127.0.0.1:1", "--failback", "http://127.0.0.1:2/c;query=sig=SECRET"],
])("check hides a token in the wrong place: %s %s", async (...args) => {
  const { stdout, stderr } = await runWaypost(["check", ...args]);
  expect(stdout + stderr).toContain("***");
  expect(stdout + stderr).not.toContain("SECRET");
});

test("with --match-ip-version a client goes to mirrors on its own version, while any can serve", async () => {
  const [onIpv4, onIpv6] = [await startMirror(), await startMirror(undefined, { host: "::1" })];
  // The name has an IPv6 address or none, but nothing answers there.
  const named = { url: onIpv4.url.replace("127.0.0.1", "localhost") };
  const args = ["--match-ip-version", "--check-files", "--check-ttl", "0"];
  const waypost = await startWatched([onIpv4, named, onIpv6], args);
  await until(async () => (await waypost.node(named)).facts.ipv6 === false);
  const ipv6Client = from("2001:db8::1");
  expect(await waypost.origins("/a.mp3", ipv6Client)).toEqual([onIpv6.url]);
  expect(await waypost.origins("/a.mp3")).toEqual(urlsOf(onIpv4, named));
  const { stdout } = await runWaypost([
    "explain",
    "/a.mp3",
    "--from",
    "2001:db8::1",
    "--api-port",
    `${waypost.apiPort}`,
  ]);
  expect(stdout).toMatch(/localhost.*has the file, but it does not answer on IPv6 \(.*no IPv6\)/);
  onIpv6.files = {};
  expect(await waypost.origins("/b.mp3", ipv6Client)).toEqual(urlsOf(onIpv4, named));
});
