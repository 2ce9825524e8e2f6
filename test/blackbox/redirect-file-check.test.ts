import { afterEach, expect, test } from "bun:test";
import { cleanUp } from "../support/cleanup.ts";
import { rawRequest } from "../support/http.ts";
import { many, startMirror, startRedirector, urlsOf } from "../support/mirrors.ts";
import { until } from "../support/wait.ts";

afterEach(cleanUp);

const CHECKING = ["--check-files"];

test("a mirror that refuses HEAD is asked for one byte, and its body is not read", async () => {
  const mirror = await startMirror();
  let open = 0;
  mirror.serve = ({ method, url }, response) => {
    if (method === "HEAD") return response.writeHead(Number(url.slice(1, 4))).end();
    if (url.includes("missing")) return response.writeHead(403).end();
    open++;
    response.on("close", () => open--).write("a body that never ends");
  };
  const waypost = await startRedirector([mirror], CHECKING);
  for (const status of [403, 405, 501]) {
    expect(await waypost.where(`/${status}.mp3`)).toBe(`${mirror.url}/${status}.mp3`);
    expect(mirror.checks().at(-1)).toMatchObject({ method: "GET", headers: { range: "bytes=0-0" } });
  }
  expect(await waypost.where("/403-missing.mp3")).toBe(404);
  await until(() => open === 0);
});

test("an HTML answer means that a media file is missing, but not a page or a folder", async () => {
  const mirror = await startMirror();
  mirror.serve = ({ url }, response) => {
    if (url === "/v1.2-beta.x") return response.writeHead(301, { Location: `${url}/` }).end();
    const type = url.includes("bytes") ? "application/octet-stream" : "Text/HTML; charset=utf-8";
    response.writeHead(200, { "Content-Type": type }).end();
  };
  const waypost = await startRedirector([mirror], CHECKING);
  for (const path of ["/a.mp3", "/a.MP3?x=.html", "/a.tar.gz"]) expect(await waypost.where(path)).toBe(404);
  for (const path of ["/bytes.mp3", "/notes.html", "/shows/", "/shows", "/v1.2", "/v1.2-beta.x"]) {
    expect(await waypost.where(path)).toBe(mirror.url + path);
  }
});

test("a mirror's redirects to its storage are followed for five hops", async () => {
  const [mirror, storage] = [await startMirror(), await startMirror({ "/blob?sig=a%2Fb": "x" })];
  mirror.serve = ({ url }, response) => {
    const hops = Number.parseInt(url.slice(1), 10);
    const end = `${storage.url}/${hops === 1 ? "blob?sig=a%2Fb" : "nothing"}`;
    response.writeHead(302, { Location: hops > 1 ? `${hops - 1}.mp3` : end }).end();
  };
  const waypost = await startRedirector([mirror], CHECKING);
  expect(await waypost.where("/5.mp3")).toBe(`${mirror.url}/5.mp3`);
  expect(await waypost.where("/6.mp3")).toBe(404);
  expect(await waypost.where("/0.mp3")).toBe(404);
});

test("a silent mirror is not waited out: the next is asked, or the failback is used", async () => {
  const [silent, good, failback] = [await startMirror(), await startMirror({ "/a.mp3": "x" }), await startMirror()];
  silent.serve = () => {};
  const nodes = [`${silent.url};weight=1000000000`, good];
  const waypost = await startRedirector(nodes, ["--timeout", "10m", "--failback", failback.url]);
  expect(await waypost.origins("/a.mp3")).toEqual([good.url]);
  expect(await waypost.where("/b.mp3")).toBe(`${failback.url}/b.mp3`);
  expect(silent.checks().map(({ url }) => url)).toEqual(["/a.mp3", "/b.mp3"]);
});

test("the whole decision ends at --timeout, however many mirrors are silent", async () => {
  const mirrors = await many(8, () => startMirror());
  for (const mirror of mirrors) mirror.serve = () => {};
  const waypost = await startRedirector(mirrors, [...CHECKING, "--timeout", "1s"]);
  expect(await waypost.where("/a.mp3")).toBe(404);
  expect(mirrors.flatMap((mirror) => mirror.checks()).length).toBeLessThanOrEqual(4);
});

test("a mirror is skipped for a file while it lacks it, and is not marked down", async () => {
  const [early, late] = [await startMirror({ "/a.mp3": "x" }), await startMirror({})];
  const waypost = await startRedirector([early, late], [...CHECKING, "--miss-ttl", "100ms", "--check-ttl", "300ms"]);
  expect(await waypost.origins("/a.mp3")).toEqual([early.url]);
  await many(10, (index) => waypost.where(`/missing-${index}.mp3`));
  late.files["/a.mp3"] = "x";
  await until(async () => (await waypost.origins("/a.mp3")).length === 2);

  delete early.files["/a.mp3"];
  await Bun.sleep(300);
  expect(await waypost.origins("/a.mp3")).toEqual([late.url]);
  expect(waypost.stderr).not.toContain("node is down");
});

test("a crowd asking for one episode costs each mirror one check", async () => {
  const mirrors = [await startMirror(), await startMirror(), await startMirror({})];
  mirrors[0].serve = (_request, response) => setTimeout(() => response.end(), 100);
  const waypost = await startRedirector(mirrors, [...CHECKING, "--miss-ttl", "1m", "--check-ttl", "1m"]);
  const places = await many(1000, () => waypost.where("/new.mp3"));
  expect([...new Set(places)].sort()).toEqual(urlsOf(mirrors[0], mirrors[1]).map((url) => `${url}/new.mp3`));
  expect(mirrors.map((mirror) => mirror.checks().length)).toEqual([1, 1, 1]);
});

test("a file in demand is checked again before its answer expires, while requests go on", async () => {
  const mirror = await startMirror();
  const waypost = await startRedirector([mirror], [...CHECKING, "--check-ttl", "3s", "--timeout", "10m"]);
  await waypost.where("/a.mp3");
  // A request that waited for this second check would never be answered.
  mirror.serve = () => {};
  await until(async () => (await waypost.where("/a.mp3")) && mirror.checks().length === 2);
  expect(await waypost.where("/a.mp3")).toBe(`${mirror.url}/a.mp3`);
});

test("a lifetime of 0 asks every time", async () => {
  const mirror = await startMirror({});
  const waypost = await startRedirector([mirror], [...CHECKING, "--check-ttl", "0", "--miss-ttl", "0"]);
  for (const body of [undefined, "x", "x", undefined, undefined]) {
    mirror.files["/a.mp3"] = body;
    expect(await waypost.where("/a.mp3")).toBe(body ? `${mirror.url}/a.mp3` : 404);
  }
  expect(mirror.checks()).toHaveLength(5);
});

test("a crawler has at most 16 checks open on a mirror, and holds up neither pings nor known files", async () => {
  const mirror = await startMirror();
  const waypost = await startRedirector([mirror], [...CHECKING, "--refresh", "30ms", "--timeout", "30s"]);
  await waypost.where("/known.mp3");
  const held = [];
  mirror.serve = (_request, response) => held.push(response);
  const crawl = many(150, (index) => waypost.where(index % 2 ? `/random-${index}` : `/?url=%3Frandom-${index}`));
  await until(() => held.length >= 16);
  const pings = mirror.pings().length;
  await until(() => mirror.pings().length > pings + 5);
  expect(await waypost.where("/known.mp3")).toBe(`${mirror.url}/known.mp3`);
  expect(held).toHaveLength(16);

  mirror.serve = (_request, response) => response.writeHead(404).end();
  for (const response of held) response.writeHead(404).end();
  expect(new Set(await crawl)).toEqual(new Set([404]));
  expect(waypost.stderr).not.toContain("node is down");
});

test("failed connections take a mirror out between pings, and error statuses do not", async () => {
  const [good, erring, dying] = [await startMirror(), await startMirror(), await startMirror()];
  erring.serve = (_request, response) => response.writeHead(500).end();
  const waypost = await startRedirector([good, erring, dying], [...CHECKING, "--refresh", "1h"]);
  await dying.stop();
  const places = await many(60, (index) => waypost.where(`/${index}.mp3`));
  expect(places.filter((place) => !place.startsWith(`${good.url}/`))).toEqual([]);
  await waypost.logged(/node is down.*connection refused/);
  expect((await (await waypost.get("/api/v1/status")).json()).hosts).toEqual([dying.url]);
});

test("a client that hangs up during a check upsets nobody else", async () => {
  const [mirror, receiver] = [await startMirror(), await startMirror()];
  const held = [];
  mirror.serve = (_request, response) => held.push(response);
  const waypost = await startRedirector([mirror], [...CHECKING, "--stats", `${receiver.url}/insert`]);
  const leaving = new AbortController();
  const left = waypost.get("/a.mp3", { signal: leaving.signal }).catch(() => "left");
  await until(() => held[0]);
  const staying = waypost.where("/a.mp3");
  leaving.abort();
  await waypost.get("/ping");
  held[0].end();
  expect([await left, await staying, await waypost.stop()]).toEqual(["left", `${mirror.url}/a.mp3`, 0]);
  expect(waypost.stderr).not.toMatch(/error/i);
});

test("under a crawler, a listener goes to a mirror rather than to a failback that lacks the new episode", async () => {
  const [mirror, archive] = [await startMirror(), await startMirror({})];
  mirror.serve = ({ url }, response) => setTimeout(() => response.writeHead(url === "/new.mp3" ? 200 : 404).end(), 100);
  const waypost = await startRedirector([mirror], ["--failback", archive.url, "--timeout", "1s"]);
  const ask = (path) => rawRequest(waypost.port, `GET ${path} HTTP/1.0\r\n\r\n`);
  const before = many(200, (index) => ask(`/before-${index}`));
  await until(() => mirror.checks().length >= 16);
  const [listener] = await Promise.all([ask("/new.mp3"), before, many(300, (index) => ask(`/after-${index}`))]);
  expect(listener).toContain(`${mirror.url}/new.mp3`);
  await waypost.logged(/file checks are being skipped/);
});

test("a live stream keeps its query or trailing slash, and may hang up on HEAD if it is pinged with GET", async () => {
  const station = await startMirror();
  station.serve = ({ method, url, socket }, response) => {
    if (method === "HEAD") socket.destroy();
    else response.writeHead(["/live/", "/stream?type=mp3"].includes(url) ? 200 : 404).write("endless");
  };
  const service = (name, path) => `  ${name}:\n    - { server: "${station.url}${path}", method: GET }\n`;
  const file = `services:\n${service("a", "/live/")}${service("b", "/stream?type=mp3")}`;
  const waypost = await startRedirector(file, ["--failback", `${station.url}/archive`]);
  expect([await waypost.where("/a"), await waypost.where("/b")]).toEqual([
    `${station.url}/live/`,
    `${station.url}/stream?type=mp3`,
  ]);
});
