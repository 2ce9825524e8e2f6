import { afterEach, expect, test } from "bun:test";
import { createHash, randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { cleanUp, folder } from "../support/cleanup.ts";
import { from, runClient, startMirror, startRedirector } from "../support/mirrors.ts";
import { startNginx } from "../support/nginx.ts";
import { aptWith } from "../support/package-managers.ts";
import { testWith } from "../support/programs.ts";

afterEach(cleanUp);

const LIST = "/api/v1/mirrors/default";

/** Three mirrors with /a.mp3, in order of priority, and before them one that lacks it and one that is silent. */
async function startRanked(args) {
  const [lacking, silent] = [await startMirror({}), await startMirror()];
  silent.serve = () => {};
  const having = await Promise.all([1, 2, 3].map(() => startMirror({ "/a.mp3": "audio" })));
  const nodes = [lacking, silent, ...having].map(({ url }, index) => `${url};priority=${index + 1};name=m${index}`);
  const waypost = await startRedirector(nodes.toReversed(), ["--check-files", "--timeout", "10m", ...args]);
  const text = async (path, headers) => (await waypost.get(path, { headers })).text();
  return { waypost, text, lacking, silent, having, urls: having.map(({ url }) => `${url}/a.mp3`) };
}

test("a list names the mirrors that have the file, best first, in each format", async () => {
  const { waypost, text, lacking, silent, having, urls } = await startRanked([]);
  const response = await waypost.get(`${LIST}?url=/a.mp3`);
  expect(response.headers.get("access-control-allow-origin")).toBe("*");
  expect(response.headers.get("cache-control")).toContain("no-store");
  const mirrors = urls.map((url, index) => ({ url, name: `m${index + 2}` }));
  expect(await response.json()).toEqual({ file: "a.mp3", size: 5, mirrors });
  expect(await text(`${LIST}?format=txt&url=a.mp3`)).toBe(`${urls.join("\n")}\n`);
  const metalink = await text(`${LIST}?url=/a.mp3&format=meta4`);
  expect(metalink.match(/(?<=<url priority="\d">)[^<]+/g)).toEqual(urls);
  expect(metalink).toContain("<size>5</size>");
  const forApt = [lacking, silent, ...having].map(({ url }, index) => `${url}\tpriority:${index + 1}\n`);
  expect(await text(LIST)).toBe(forApt.join(""));
  const lines = (line) => [lacking, silent, ...having].map(({ url }) => `${line(url)}\n`).join("");
  expect(await text(`${LIST}?format=urls`)).toBe(lines((url) => url));
  expect(await text(`${LIST}?format=urls&url=/leap/15.6`)).toBe(lines((url) => `${url}/leap/15.6`));
  expect(await text(`${LIST}?format=urls&url=/a.mp3`)).toBe(`${urls.join("\n")}\n`);
  expect(await text(`${LIST}?format=pacman`)).toBe(lines((url) => `Server = ${url}/$repo/os/$arch`));
  expect(await text(`${LIST}?format=pacman&url=/$arch/$repo`)).toBe(lines((url) => `Server = ${url}/$arch/$repo`));
  expect((await text(`${LIST}?format=metalink&url=/a.mp3`)).match(/(?<=preference="\d+">)[^<]+/g)).toEqual(urls);
  expect((await waypost.get("/a.mp3")).headers.has("link")).toBe(false);
});

test("a list falls back, and refuses, as a redirect does", async () => {
  const [mirror, failback] = [await startMirror({}), await startMirror()];
  const config = `services:\n  default:\n    - ${mirror.url}\n  old:\n    failback: ${failback.url}\n    nodes:\n      - ${mirror.url}`;
  const waypost = await startRedirector(config, ["--check-files"]);
  expect(await (await waypost.get("/api/v1/mirrors/old?url=/a.mp3&format=txt")).text()).toBe(`${failback.url}/a.mp3\n`);
  const statuses = {
    "?url=/a.mp3": 404,
    "/a.mp3": 404,
    x: 404,
    "?url=/../a": 400,
    "?format=meta4": 400,
    "?format=x": 400,
    "?format=metalink": 404,
    "?format=sha256&url=/a.mp3": 400,
  };
  for (const [rest, status] of Object.entries(statuses))
    expect([rest, await waypost.where(LIST + rest)]).toEqual([rest, status]);
});

test("a sticky client's list starts with its own mirror", async () => {
  const waypost = await startRedirector([await startMirror(), await startMirror(), await startMirror()], ["--sticky"]);
  for (let index = 1; index < 20; index++) {
    const headers = from(`198.51.100.${index}`);
    const { mirrors } = await (await waypost.get(`${LIST}?url=/a.mp3`, { headers })).json();
    expect([mirrors.length, mirrors[0].url]).toEqual([3, await waypost.where("/a.mp3", headers)]);
  }
});

test("a Metalink's name is neither a path nor markup", async () => {
  const mirror = await startMirror();
  const waypost = await startRedirector([mirror]);
  const url = encodeURIComponent('/dir/.x%2F<b>"%00%5C.mp3?a=1&b=2');
  const metalink = await (await waypost.get(`${LIST}?url=${url}&format=meta4`)).text();
  expect(metalink).toContain('<file name="_x_&lt;b&gt;&quot;__.mp3">');
  expect(metalink).toContain(`>${mirror.url}/dir/.x%2F%3Cb%3E%22%00%5C.mp3?a=1&amp;b=2</url>`);
});

test("--link-headers names the other mirrors that have the file", async () => {
  const { waypost, urls } = await startRanked(["--link-headers"]);
  await waypost.get(`${LIST}?url=/a.mp3`);
  const { status, headers } = await waypost.get("/a.mp3");
  expect([status, headers.get("location")]).toEqual([302, urls[0]]);
  expect(headers.get("link")).toBe(`<${urls[1]}>; rel=duplicate; pri=1, <${urls[2]}>; rel=duplicate; pri=2`);
});

/** Three real mirrors, of which the best stops after its first ping, so that Waypost still believes in it. */
async function startWithOneStopped(files, args) {
  const mirrors = [await startNginx(files), await startNginx(files), await startNginx(files)];
  const nodes = mirrors.map(({ url }, index) => `${url};priority=${index === 0 ? 1 : 2}`);
  const waypost = await startRedirector(nodes, ["--refresh", "1h", ...args]);
  await mirrors[0].stop();
  return waypost;
}

testWith("nginx", "aria2c")("aria2 downloads through the Metalink with one mirror stopped", async () => {
  const name = "søndag #1.mp3";
  const audio = randomBytes(3_000_000);
  for (const args of [[], ["--check-files"]]) {
    const waypost = await startWithOneStopped({ [`q&a/${name}`]: audio }, args);
    const cwd = folder();
    const url = `${waypost.url}${LIST}?format=meta4&url=${encodeURIComponent(`/q&a/${name}`)}`;
    const loopbackOnly = ["--no-conf", "--enable-dht=false", "--async-dns=false"];
    await runClient("aria2c", [...loopbackOnly, "--follow-metalink=mem", "--min-split-size=1M", url], cwd);
    expect(readFileSync(join(cwd, name)).equals(audio)).toBe(true);
  }
});

function repository() {
  const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");
  const deb = randomBytes(20_000);
  const packages = `Package: libfoo+extra\nVersion: 1.0~rc1\nArchitecture: all\nDescription: a test
Filename: pool/libfoo+extra_1.0~rc1_all.deb\nSize: ${deb.length}\nSHA256: ${sha256(deb)}\n`;
  const release = `Suite: stable\nDate: Sat, 01 Jan 2022 00:00:00 UTC\nArchitectures: all\nComponents: main
SHA256:\n ${sha256(packages)} ${packages.length} main/binary-all/Packages\n`;
  const files = { "dists/stable/Release": release, "dists/stable/main/binary-all/Packages": packages };
  return { deb, files: { ...files, "pool/libfoo+extra_1.0~rc1_all.deb": deb } };
}

testWith("nginx", "apt-get")(
  "apt updates and downloads, by redirect and by list, with one mirror stopped",
  async () => {
    const { deb, files } = repository();
    const waypost = await startWithOneStopped(files, ["--sticky", "--check-files"]);
    for (const source of [(url) => url, (url) => `mirror+${url}${LIST}`]) {
      const { root, run } = aptWith(source(waypost.url));
      await run("apt-get", "update");
      await run("apt-get", "download", "libfoo+extra");
      expect(readFileSync(join(root, "libfoo+extra_1.0~rc1_all.deb")).equals(deb)).toBe(true);
      await waypost.logged(/node is down/);
    }
  },
);
