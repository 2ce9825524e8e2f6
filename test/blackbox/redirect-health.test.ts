import { afterEach, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { cleanUp, folder } from "../support/cleanup.ts";
import { startServer, startTcpServer } from "../support/http.ts";
import { runClient, startMirror, startRedirector, urlsOf } from "../support/mirrors.ts";
import { testWith } from "../support/programs.ts";
import { until } from "../support/wait.ts";

afterEach(cleanUp);

/** Each change of a node's health in the log, as "up: status 200". */
function changesOf(waypost, { url }) {
  const lines = waypost.stderr.matchAll(/node is (\w+) service=\S+ node=(\S+) reason="?([^"\n]*)/g);
  return [...lines].filter((line) => line[2] === url).map(([, state, , reason]) => `${state}: ${reason}`);
}

const answering = (status, body = "", headers = {}) =>
  startServer((_request, response) => response.writeHead(status, headers).end(body));

test("rise and fall count results in a row", async () => {
  const statuses = [200, 500, 500, 200, 501, 502, 503, 200, 500, 201, 202, 203];
  const mirror = await startServer((_request, response) => response.writeHead(statuses.shift() ?? 200).end());
  const flags = ["--refresh", "20ms", "--fall", "3", "--rise", "2", "--ping", "/ping", "--ping-method", "GET"];
  const waypost = await startRedirector([mirror], flags);
  await until(() => statuses.length === 0 && changesOf(waypost, mirror).length >= 3);
  expect(changesOf(waypost, mirror)).toEqual(["up: status 200", "down: status 503", "up: status 202"]);
});

test("a node that is down is asked again long before --refresh", async () => {
  const [steady, late] = [await startMirror(), await startMirror()];
  late.pingStatus = 503;
  const waypost = await startRedirector([steady, late], ["--refresh", "6s", "--rise", "1"]);
  expect(await waypost.origins("/a.mp3")).toEqual([steady.url]);
  late.pingStatus = 200;
  await until(() => changesOf(waypost, late).length === 2);
  expect(steady.pings()).toHaveLength(1);
  expect(await waypost.origins("/a.mp3")).toEqual(urlsOf(steady, late));
});

test("statuses, redirects and patterns decide a ping, and the log says why", async () => {
  const gone = await answering(200);
  await gone.stop();
  const page = await answering(200, "all is WELL");
  const refusesHead = await startServer((request, response) => {
    response.writeHead(request.method === "HEAD" ? 405 : 206).end();
  });
  const cases = [
    [await answering(403), "", "up: status 403"],
    [await answering(500), "", "down: status 500"],
    [await answering(404), ";ping=/x", "down: status 404"],
    [await answering(401), ";ping=/x;ping_status=401", "up: status 401"],
    [await answering(204), ";ping_status=200", "down: status 204"],
    [refusesHead, ";ping_status=200", "up: status 206"],
    [await answering(302, "", { Location: page.url }), ";ping=/x;ping_pattern=WELL", "up: status 200"],
    [await answering(302, "", { Location: "/x" }), ";ping=/x", "down: more than 5 redirects"],
    [await answering(302, "", { Location: "ftp://x" }), ";ping=/x", "down: status 302 with no usable Location"],
    [page, ";ping_pattern=(?i)is.well$", "up: status 200"],
    [await answering(200, "ill"), ";ping_pattern=well", "down: the body does not match well"],
    [gone, "", "down: connection refused"],
    [await startTcpServer((socket) => socket.end("SSH-2.0\r\n")), "", expect.stringContaining("not valid HTTP")],
  ];
  const waypost = await startRedirector(cases.map(([{ url }, settings]) => url + settings));
  expect(cases.map(([node]) => changesOf(waypost, node)[0])).toEqual(cases.map((row) => row[2]));
});

test("a ping uses the node's path and method", async () => {
  const [head, get] = [await startMirror(), await startMirror()];
  await startRedirector([`${head.url}/media`, `${get.url};ping=/new show.mp3?x=1;method=get`], ["--ping", "up"]);
  expect(head.requests).toMatchObject([{ method: "HEAD", url: "/media/up" }]);
  expect(get.requests).toMatchObject([{ method: "GET", url: "/new%20show.mp3?x=1" }]);
});

test("a GET ping hangs up on an endless body", async () => {
  const endless = () =>
    startTcpServer((socket) => {
      const pour = () => {
        while (socket.writable && socket.write("noise ".repeat(10_000)));
      };
      socket.once("data", () => {
        socket.on("drain", pour).write("HTTP/1.0 200 OK\r\n\r\n");
        pour();
      });
    });
  const nodes = [await endless(), await endless(), await endless()];
  const settings = ["method=GET", "ping_pattern=noise", "ping_pattern=music"];
  const list = nodes.map(({ url }, index) => `${url};${settings[index]}`);
  const waypost = await startRedirector(list, ["--timeout", "50s"]);
  expect(nodes.map((node) => changesOf(waypost, node)[0].split(":")[0])).toEqual(["up", "up", "down"]);
  await until(() => nodes.every(({ sockets }) => sockets.size === 0));
});

test("the deadline ends a ping that is silent or drips, and other nodes do not wait for it", async () => {
  const dripping = (start) =>
    startTcpServer((socket) => {
      socket.resume().write(start);
      const timer = setInterval(() => socket.write("x"), 50);
      socket.on("close", () => clearInterval(timer));
    });
  const silent = await startTcpServer((socket) => socket.resume());
  const [inHeaders, inBody] = [await dripping("HTTP/1.1 200 OK\r\nX: "), await dripping("HTTP/1.0 200 OK\r\n\r\n")];
  const good = await startMirror();
  const waypost = await startRedirector([silent, inHeaders, `${inBody.url};ping_pattern=y`, good], ["-t", "1500ms"]);
  expect(/node is \w+ \S+ node=(\S+)/.exec(waypost.stderr)[1]).toBe(good.url);
  for (const node of [silent, inHeaders]) expect(changesOf(waypost, node)[0]).toMatch(/^down: no answer in 1\d{3} ms/);
  expect(changesOf(waypost, inBody)[0]).toBe("down: the body does not match y");
});

test("HTTP_PROXY is not used for pings, file checks or stats", async () => {
  const [mirror, receiver, proxy] = [await startMirror(), await startServer(), await startTcpServer(() => {})];
  const names = ["HTTP_PROXY", "http_proxy", "HTTPS_PROXY", "ALL_PROXY"];
  const env = Object.fromEntries(names.map((name) => [name, proxy.url]));
  const waypost = await startRedirector([mirror], ["--check-files", "--stats", receiver.url], { env });
  expect(await waypost.where("/a.mp3")).toBe(`${mirror.url}/a.mp3`);
  await until(() => receiver.requests[0]);
  expect(proxy.sockets.size).toBe(0);
});

testWith("openssl")("an https mirror must be trusted, and is preferred for a client that came by HTTPS", async () => {
  const cwd = folder();
  const make = (command) => runClient("openssl", command.split(" "), cwd);
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
  await make(`${request} -subj /CN=authority -keyout ca.key -out ca.pem`);
  const extensions = "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
  await make(`${request} -subj /CN=mirror -CA ca.pem -CAkey ca.key ${extensions} -keyout key -out cert`);
  const tls = { key: readFileSync(join(cwd, "key")), cert: readFileSync(join(cwd, "cert")) };
  const secure = await startMirror({ "/a.mp3": "x" }, { tls });
  const misnamed = await startMirror(undefined, { tls, host: "127.0.0.2" });
  const plain = await startMirror();

  const wary = await startRedirector([secure]);
  expect(changesOf(wary, secure)[0]).toMatch(/^down: .*(?:certificate|issuer)/i);

  const waypost = await startRedirector([secure, misnamed, plain], ["--node-ca", join(cwd, "ca.pem"), "--check-files"]);
  const byHttps = { "X-Forwarded-Proto": "https" };
  expect(changesOf(waypost, misnamed)[0]).toStartWith("down");
  expect(await waypost.origins("/a.mp3", byHttps)).toEqual([secure.url]);
  expect(await waypost.origins("/only-on-http.mp3", byHttps)).toEqual([plain.url]);
  await until(async () => (await waypost.origins("/a.mp3")).length === 2);
});
