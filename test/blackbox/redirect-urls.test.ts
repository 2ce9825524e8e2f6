import { afterEach, expect, test } from "bun:test";
import { cleanUp } from "../support/cleanup.ts";
import { rawRequest } from "../support/http.ts";
import { startMirror, startRedirector, urlsOf } from "../support/mirrors.ts";

afterEach(cleanUp);

const podcast = (mirror) => `services:\n  pod:\n    - {server: ${mirror.url}/media, ping: /ping}\n`;

const NAMES = {
  "/api/v1/jump/pod?url=/a.mp3": "/a.mp3",
  "/api/v1/jump/pod/dir/a.mp3": "/dir/a.mp3",
  "/pod?url=a.mp3": "/a.mp3",
  "/pod/?url=//a.mp3": "/a.mp3",
  "/pod?utm=1&url=%2Fa.mp3&url=/b.mp3": "/a.mp3",
  "/POD/dir/a.mp3?x=1&url=/b": "/dir/a.mp3?x=1&url=/b",
  "/pod?url=/a.mp3%3Fx=1%26y=2": "/a.mp3?x=1&y=2",
  "/pod?url=%3Fx=/y": "?x=/y",
  "/pod": "",
  "/api/v1/jump/pod?url=": "",
  "/pod/The%20Long%20Show.mp3": "/The%20Long%20Show.mp3",
  "/pod?url=/The%20Long%20Show.mp3": "/The%20Long%20Show.mp3",
  "/pod?url=/The+Long%2520Show.mp3": "/The%20Long%20Show.mp3",
  "/pod?url=/take%232.mp3": "/take%232.mp3",
  "/pod/libfoo+extra.deb": "/libfoo+extra.deb",
  "/pod/libfoo%2Bextra.deb": "/libfoo%2Bextra.deb",
  "/pod?url=/s%C3%B8ndag.mp3": "/s%C3%B8ndag.mp3",
  "/pod?url=/latin%F8.mp3": "/latin%F8.mp3",
  "/pod?url=/100%25.mp3": "/100%25.mp3",
  "/pod/50%.mp3": "/50%25.mp3",
  "/pod/a..b/...mp3": "/a..b/...mp3",
  "/pod?url=@other.example/x": "/@other.example/x",
  "/pod?url=.other.example/x": "/.other.example/x",
  "/pod?url=http://other.example/x": "/http://other.example/x",
  "/pod?url=/a%0D%0AX-Test:%201": "/a%0D%0AX-Test:%201",
};

test("every URL form and awkward name gives the same bytes in the file check and in Location", async () => {
  const mirror = await startMirror();
  const waypost = await startRedirector(podcast(mirror), ["--check-files", "--check-ttl", "0"]);
  for (const [path, target] of Object.entries(NAMES)) {
    for (const method of ["GET", "HEAD"]) {
      expect([path, await waypost.where(path, {}, method)]).toEqual([path, `${mirror.url}/media${target}`]);
      expect(mirror.checks().at(-1)).toMatchObject({ method: "HEAD", url: `/media${target}` });
    }
  }
});

test("a target that would leave the base path is refused, and no mirror is asked", async () => {
  const mirror = await startMirror();
  const waypost = await startRedirector(podcast(mirror), ["--check-files"]);
  const values = ["/../private/x", "..", "/a/%2e%2E/%2e%2e/x", "/%252e%252e/x", "/..%5Cx", "/..;/x", "/a/..%3Fx"];
  for (const path of [...values.map((value) => `/pod?url=${value}`), "/pod/..%2Fprivate", "/pod/a%5C..%5Cx"]) {
    expect([path, await waypost.where(path)]).toEqual([path, 400]);
  }
  expect(mirror.checks()).toEqual([]);
});

test("the service default takes the paths that name no other service", async () => {
  const [plain, named] = [await startMirror(), await startMirror()];
  const waypost = await startRedirector(`${podcast(named)}nodes:\n  - ${plain.url}\n`, ["--check-files"]);
  expect(await waypost.where("/dir/a.mp3?x=1")).toBe(`${plain.url}/dir/a.mp3?x=1`);
  expect(await waypost.where("/podcast.mp3")).toBe(`${plain.url}/podcast.mp3`);
  expect(await waypost.where("/?url=/a.mp3")).toBe(`${plain.url}/a.mp3`);
  expect(await waypost.where("/pod/a.mp3")).toBe(`${named.url}/media/a.mp3`);
  expect(await waypost.where("/api/v1/jump/other?url=/a.mp3")).toBe(404);
  expect(await waypost.where("/?url=%3Fx=/y")).toBe(`${plain.url}?x=/y`);
  expect(plain.checks().at(-1).url).toBe("/?x=/y");
});

test("requests with an odd Host, none, or raw bytes in the request line reach the right file", async () => {
  const mirror = await startMirror();
  const waypost = await startRedirector(podcast(mirror));
  const locationOf = async (line, host) => {
    const hostLine = host === undefined ? "" : `Host: ${host}\r\n`;
    const answer = await rawRequest(waypost.port, `${line}\r\n${hostLine}Connection: close\r\n\r\n`);
    return /^location: (.*)\r$/im.exec(answer)?.[1].replace(`${mirror.url}/media`, "") ?? answer.split(" ")[1];
  };
  const targets = {
    "/pod/a.mp3": "/a.mp3",
    "/pod/søndag-日本.mp3": "/s%C3%B8ndag-%E6%97%A5%E6%9C%AC.mp3",
    "/pod?url=/søndag.mp3": "/s%C3%B8ndag.mp3",
    '/pod/a"<b>|{c}.mp3': "/a%22%3Cb%3E%7C%7Bc%7D.mp3",
    "/pod/../../private": expect.stringMatching(/^40[04]$/),
    "/pod/%2e%2e/private": expect.stringMatching(/^40[04]$/),
  };
  for (const host of [undefined, "x.test", "", "x.test/evil?", "x:99999", "a b", "[::1]:80", "u@x.test", "sø.test"]) {
    for (const [target, expected] of Object.entries(targets)) {
      const line = `GET ${target} HTTP/1.${host === undefined ? 0 : 1}`;
      expect([host, target, await locationOf(line, host)]).toEqual([host, target, expected]);
    }
  }
  expect(await locationOf("GET http://x.test/pod/a.mp3 HTTP/1.1", "x.test")).toBe("/a.mp3");
});

test("a web player may follow the redirect, a cache may not keep it, and other methods get 405", async () => {
  const mirror = await startMirror();
  const waypost = await startRedirector([mirror]);
  const { headers } = await waypost.get("/a.mp3");
  expect(headers.get("access-control-allow-origin")).toBe("*");
  expect(headers.get("cache-control").split(", ")).toEqual(expect.arrayContaining(["no-cache", "no-store", "private"]));

  const preflight = await waypost.get("/a.mp3", { method: "OPTIONS" });
  expect([preflight.status, preflight.headers.get("access-control-allow-origin")]).toEqual([204, "*"]);
  expect(preflight.headers.get("access-control-allow-headers")).toContain("Range");
  for (const method of ["POST", "PUT", "DELETE", "PATCH"]) {
    const response = await waypost.get("/a.mp3", { method, body: "x" });
    expect([response.status, response.headers.get("allow")]).toEqual([405, "GET, HEAD, OPTIONS"]);
  }
});

test("--redirect-ttl lets caches keep a redirect, but only the client's own when it is personal", async () => {
  const mirror = await startMirror();
  const service = (name, extra) => `  ${name}:\n    ${extra}\n    nodes:\n      - ${mirror.url}\n`;
  const config = `services:\n${service("any", "sticky: no")}${service("mine", "sticky: yes")}`;
  const waypost = await startRedirector(config, ["--redirect-ttl", "5m"]);
  const caching = async (path) => (await waypost.get(path)).headers.get("cache-control");
  expect(await caching("/any/a.mp3")).toBe("public, max-age=300");
  expect(await caching("/mine/a.mp3")).toBe("private, max-age=300");
  expect(await caching("/none/a.mp3")).toContain("no-store");
});

test("requests are shared by weight, and a node of weight 0 is only pinged", async () => {
  const [heavy, light, idle] = [await startMirror(), await startMirror(), await startMirror()];
  const waypost = await startRedirector([`${heavy.url};weight=3`, light, `${idle.url};weight=0`]);
  const places = [];
  for (let count = 0; count < 1000; count++) places.push(new URL(await waypost.where("/a.mp3")).origin);
  expect([...new Set(places)].sort()).toEqual(urlsOf(heavy, light));
  // Over six standard deviations.
  expect(Math.abs(places.filter((place) => place === heavy.url).length - 750)).toBeLessThan(90);
  expect(idle.pings()).toHaveLength(1);
});
