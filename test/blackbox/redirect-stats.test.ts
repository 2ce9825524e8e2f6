import { afterEach, expect, test } from "bun:test";
import { networkInterfaces } from "node:os";
import { cleanUp } from "../support/cleanup.ts";
import { rawRequest, startServer } from "../support/http.ts";
import { from, startMirror, startRedirector } from "../support/mirrors.ts";
import { testUnless } from "../support/programs.ts";
import { rlbStats } from "../support/rlb-stats.ts";
import { until } from "../support/wait.ts";
import { runWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

async function startWithStats(args = [], files = undefined, host = "127.0.0.1") {
  const [mirror, receiver] = [await startMirror(files, { host }), await startServer()];
  const stats = `${receiver.url.replace("//", "//me:s%40cret@")}/api/insert?key=1`;
  const waypost = await startRedirector([`${mirror.url}/media`], ["--stats", stats, ...args]);
  const records = () => receiver.requests.flatMap(({ body }) => String(body).trim().split("\n").map(JSON.parse));
  /** The record that a request causes. */
  const recordOf = async (request) => {
    const before = records().length;
    await request();
    return until(() => records()[before]);
  };
  return { mirror, receiver, waypost, records, recordOf };
}

test("each redirect, and nothing else, posts one record in rlb's format", async () => {
  const files = { "/media/shows/s%C3%B8%20%221%22.mp3": "x", "/media/a+b%20c.mp3?x=1": "x" };
  const args = ["--failback", "http://127.0.0.1:1/archive"];
  const { mirror, receiver, waypost, records, recordOf } = await startWithStats(args, files);
  for (const path of ["/ping", "/api/v1/jump/other", "/?url=/../x"]) await waypost.where(path);
  const headers = { ...from("198.51.100.7"), Referer: "https://player.example/?a=1" };
  const record = await recordOf(() => waypost.where("/default?url=/shows/s%C3%B8+%221%22.mp3", headers));
  expect(record).toEqual({
    id: expect.stringMatching(/^[\w-]{16,}$/),
    from_ip: "198.51.100.7",
    ts: expect.stringMatching(/^\d{4}-\d\d-\d\dT[\d:]{8}\.\d{3}Z$/),
    file_name: 'shows/sø "1".mp3',
    service: "default",
    dest: `127.0.0.1:${mirror.port}/media`,
    referer: "https://player.example/?a=1",
  });
  expect(receiver.requests[0]).toMatchObject({
    method: "POST",
    url: "/api/insert?key=1",
    headers: { "content-type": "application/json", authorization: `Basic ${btoa("me:s@cret")}` },
  });
  const head = await recordOf(() => waypost.where("/a+b%20c.mp3?x=1", {}, "HEAD"));
  expect(head).toMatchObject({ file_name: "a+b c.mp3", from_ip: "127.0.0.1", referer: "" });
  expect((await recordOf(() => waypost.where("/old.mp3"))).dest).toBe("127.0.0.1:1/archive");
  await waypost.stop();
  expect(new Set(records().map(({ id }) => id)).size).toBe(3);
});

test("the client's address is read from the right, past trusted proxies only", async () => {
  const { waypost, recordOf } = await startWithStats(["--trusted-proxies", "loopback,10.0.0.0/8"]);
  const cases = [
    [from("203.0.113.9, 198.51.100.7, 10.1.1.1"), "198.51.100.7"],
    [from("10.2.2.2,10.1.1.1"), "10.2.2.2"],
    [from("2001:DB8:0:0::7"), "2001:db8::7"],
    [from("[2001:db8::7]:443"), "2001:db8::7"],
    [from("::ffff:198.51.100.7"), "198.51.100.7"],
    [from("198.51.100.7:51234"), "198.51.100.7"],
    [from("198.51.100.7, unknown"), "127.0.0.1"],
    [{ "X-Real-IP": "198.51.100.8" }, "198.51.100.8"],
    [{ "X-Real-IP": "203.0.113.9", ...from("198.51.100.7") }, "198.51.100.7"],
  ];
  for (const [headers, address] of cases) {
    expect([headers, (await recordOf(() => waypost.where("/a.mp3", headers))).from_ip]).toEqual([headers, address]);
  }
  const twoLines = "X-Forwarded-For: 203.0.113.9\r\nX-Forwarded-For: 198.51.100.7";
  const raw = () => rawRequest(waypost.port, `GET /a.mp3 HTTP/1.0\r\n${twoLines}\r\n\r\n`);
  expect((await recordOf(raw)).from_ip).toBe("198.51.100.7");

  const wary = await startWithStats(["--trusted-proxies", "none"]);
  const forged = { ...from("198.51.100.7"), "X-Real-IP": "198.51.100.7" };
  expect((await wary.recordOf(() => wary.waypost.where("/a.mp3", forged))).from_ip).toBe("127.0.0.1");
});

test("--shorten-addresses reports the client's /24 or /48", async () => {
  const { waypost, recordOf } = await startWithStats(["--shorten-addresses"]);
  const reported = async (address) => (await recordOf(() => waypost.where("/a.mp3", from(address)))).from_ip;
  expect(await reported("198.51.100.77")).toBe("198.51.100.0");
  expect(await reported("2001:db8:12:34::7")).toBe("2001:db8:12::");
});

const hasIpv6 = Object.values(networkInterfaces()).some((list) => list.some(({ address }) => address === "::1"));

testUnless(!hasIpv6 && "needs IPv6 on loopback")("clients and mirrors may use IPv6", async () => {
  const { mirror, waypost, recordOf } = await startWithStats(["--host", "::", "--check-files"], undefined, "::1");
  const overIpv6 = () => rawRequest(waypost.port, "GET /a.mp3 HTTP/1.0\r\n\r\n", "::1");
  expect(await recordOf(overIpv6)).toMatchObject({ from_ip: "::1", dest: `[::1]:${mirror.port}/media` });
  expect((await recordOf(() => waypost.where("/a.mp3"))).from_ip).toBe("127.0.0.1");
  expect(await waypost.where("/a.mp3")).toBe(`http://[::1]:${mirror.port}/media/a.mp3`);
});

test("records wait through the receiver's outage, with one warning that holds no secret", async () => {
  const { receiver, waypost, records } = await startWithStats();
  await receiver.stop();
  for (let index = 0; index < 200; index++) await waypost.where(`/${index}.mp3`);
  await waypost.logged(/stats receiver is failing.*connection refused/);
  await receiver.start();
  await until(() => records().length >= 200);
  await waypost.stop();
  expect(new Set(records().map((record) => record.file_name)).size).toBe(records().length);
  expect(waypost.stderr.match(/WARN/g)).toHaveLength(1);
  expect(waypost.stderr).not.toContain("cret");
});

test("408, 429 and 5xx are tried again under the same id, and other 4xx are not", async () => {
  const { receiver, waypost, records } = await startWithStats();
  const statuses = [408, 429, 503, 200, 400, 404];
  receiver.handle = (_request, response) => response.writeHead(statuses.shift() ?? 200).end();
  for (const [name, posts] of Object.entries({ a: 4, b: 5, c: 6 })) {
    await waypost.where(`/${name}`);
    await until(() => records().length === posts);
  }
  await waypost.stop();
  expect(records().map((record) => record.file_name)).toEqual([..."aaaabc"]);
  expect(new Set(receiver.requests.slice(0, 4).map(({ body }) => String(body))).size).toBe(1);
  expect(waypost.stderr.match(/refused records/g)).toHaveLength(1);
});

test("a record that always makes the receiver fail does not hold up the rest", async () => {
  const { receiver, waypost, records } = await startWithStats();
  receiver.handle = ({ body }, response) => response.writeHead(body.includes("poison") ? 500 : 200).end();
  await waypost.where("/poison");
  await waypost.logged(/stats receiver is failing/);
  await waypost.where("/fine");
  await until(() => records().some((record) => record.file_name === "fine"));
  receiver.handle = (_request, response) => response.end();
  await waypost.stop();
  expect(waypost.stderr).not.toContain("not delivered");
});

test("a burst past rlb-stats' rate limit arrives whole, with few POSTs turned away", async () => {
  const { receiver, waypost } = await startWithStats();
  const rlb = rlbStats();
  receiver.handle = ({ body }, response) => response.writeHead(rlb.insert(String(body), performance.now())).end();
  for (let round = 0; round < 8; round++) await waypost.origins(`/${round}.mp3`);
  await until(() => rlb.files().length === 320);
  expect(rlb.limited).toBeLessThan(50);
});

test("batches go as NDJSON when full, after a second, and on SIGTERM", async () => {
  const { receiver, waypost, records } = await startWithStats(["--stats-batch", "10"]);
  for (let index = 0; index < 25; index++) await waypost.where(`/${index}.mp3`);
  await until(() => records().length === 25);
  const sizes = receiver.requests.map(({ body }) => String(body).match(/\n/g).length);
  expect(Math.max(...sizes)).toBe(10);
  expect(receiver.requests[0].headers["content-type"]).toBe("application/x-ndjson");
  await waypost.where("/last.mp3");
  expect(await waypost.stop()).toBe(0);
  expect(records().at(-1).file_name).toBe("last.mp3");
});

test("batches to a URL like rlb-stats' get a warning", async () => {
  const check = (url, batch) =>
    runWaypost(["check", "--nodes", "http://127.0.0.1:1", "--stats", url, "--stats-batch", batch]);
  const runs = [
    check("http://127.0.0.1:1/api/insert?k=1", "500"),
    check("http://127.0.0.1:1/api/insert", "1"),
    check("http://127.0.0.1:1/bulk", "500"),
  ];
  const warned = (await Promise.all(runs)).map(({ stderr }) => /--stats-batch: .*only the first record/.test(stderr));
  expect(warned).toEqual([true, false, false]);
});

test("a receiver that hangs delays no redirect, and shutdown gives up on it", async () => {
  const { mirror, receiver, waypost } = await startWithStats();
  receiver.handle = () => {};
  expect(await waypost.origins("/a.mp3")).toEqual([mirror.url]);
  expect(await waypost.stop()).toBe(0);
  expect(receiver.requests).toHaveLength(16);
  expect(waypost.stderr).toContain("stats records were not delivered dropped=40");
});
