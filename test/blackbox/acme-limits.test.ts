import { afterEach, expect } from "bun:test";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { certificateIdOf, refusal, startAcmeFront } from "../support/acme-front.ts";
import { cleanUp, folder } from "../support/cleanup.ts";
import { freePort } from "../support/http.ts";
import { startMirror } from "../support/mirrors.ts";
import { startPebble } from "../support/pebble.ts";
import { testWith } from "../support/programs.ts";
import { certificateStatusAt, servedCertificate } from "../support/tls.ts";
import { until } from "../support/wait.ts";
import { spawnWaypost, startWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

const acmeTest = testWith("pebble", "pebble-challtestsrv", "openssl");
const DAY = 86_400_000;
const TOO_MANY = refusal(429, "rateLimited", "too many certificates\nalready issued", { "Retry-After": "86400" });

async function setUp({ lifeSeconds, domains = "a.test", ...frontOptions } = {}) {
  // These tests count requests, so pebble must refuse none by chance.
  const pebble = await startPebble({ lifeSeconds, nonceRefusalPercent: 0 });
  const [mirror, apiPort] = [await startMirror(), await freePort()];
  const front = await startAcmeFront(pebble, frontOptions);
  const cwd = folder({ "waypost.yml": `acme_domains: ${domains}\n` });
  const args = [...front.args, "--nodes", mirror.url, "--api-port", `${apiPort}`, "--host", "127.0.0.1", "--port", "0"];
  const options = { cwd, env: pebble.env };
  return {
    pebble,
    front,
    cwd,
    start: (...more) => startWaypost([...args, ...more], options),
    spawn: () => spawnWaypost(args, options),
    status: () => certificateStatusAt(apiPort),
  };
}

function windowOf(start, end) {
  const suggestedWindow = { start: new Date(start).toISOString(), end: new Date(end).toISOString() };
  return { headers: { "Retry-After": "1" }, body: { suggestedWindow, explanationURL: "https://ca.test/why" } };
}

acmeTest("twelve names are issued within the limit on nonces", async () => {
  const domains = Array.from({ length: 12 }, (_, index) => `n${index}.test`);
  const { front, start } = await setUp({ domains: domains.join() });
  const waypost = await start();
  const { subjectAltName } = await servedCertificate(waypost.port);
  expect(subjectAltName.match(/n\d+\.test/g).toSorted()).toEqual(domains.toSorted());
  expect(waypost.stderr).not.toMatch(/ERROR|WARN/);
  expect(front.seen.filter(({ status }) => status === 503)).toEqual([]);
  expect(front.to("/nonce-plz")).toHaveLength(1);
  const seconds = (front.seen.at(-1).at - front.seen[0].at) / 1000;
  expect(front.seen.length).toBeLessThan(10 + seconds * 10);
});

acmeTest("a busy authority, refused nonces and a lost poll do not spoil an order", async () => {
  const busy = refusal(429, "rateLimited", "slow down", { "Retry-After": "2" });
  const stale = refusal(400, "badNonce", "JWS has an invalid anti-replay nonce");
  const faults = {
    "/nonce-plz": [busy],
    "/order-plz": [stale, stale],
    "/authZ": [undefined, "reset", { status: 502 }],
  };
  const { pebble, front, start } = await setUp({ intercept: ({ path }) => faults[/^\/[^/]*/.exec(path)]?.shift() });
  const waypost = await start();
  expect([Object.values(faults).flat(), pebble.issued()]).toEqual([[], 1]);
  expect(waypost.stderr).not.toContain("ERROR");
  const [refused, next] = front.to("/nonce-plz");
  expect(next.at - refused.at).toBeGreaterThan(1950);
});

acmeTest("a long Retry-After is a problem, and outlasts a reload and a restart but not a change of names", async () => {
  const intercept = ({ path }) => (path === "/order-plz" ? TOO_MANY : undefined);
  const { front, cwd, spawn, status } = await setUp({ intercept });
  const first = spawn();
  await first.logged(/HTTPS is not up yet.*429: too many certificates already issued.*retry_in=86400s/);
  const asked = front.seen.length;
  const { problems, expiry, failing } = await status();
  expect([problems, expiry, failing]).toMatchObject([[{ key: "certificate-renewal", level: "bad" }], undefined, 1]);
  const nextTry = Date.parse(/already issued\. The next try is at (\S+Z)/.exec(problems[0].detail)[1]);
  expect(Math.abs(nextTry - Date.now() - DAY)).toBeLessThan(60_000);
  first.signal("SIGHUP");
  await first.logged(/reloaded/);
  expect((await status()).problems).toEqual(problems);
  expect(await first.stop()).toBe(0);

  const second = spawn();
  await second.logged(/too many certificates.*retry_in=86\d{3}s/);
  expect((await status()).problems[0].detail).toContain("too many certificates");
  expect([front.seen.length, front.to("/order-plz").length]).toEqual([asked, 1]);
  expect(first.stderr.match(/asking for/g)).toHaveLength(1);
  const [holdPath] = new Bun.Glob(`${cwd}/waypost-data/acme/*/retry-after.json`).scanSync();
  expect(JSON.parse(readFileSync(holdPath, "utf8"))).toMatchObject({ version: 1, domains: ["a.test"] });

  front.intercept = () => undefined;
  writeFileSync(join(cwd, "waypost.yml"), "acme_domains: a.test, b.test\n");
  second.signal("SIGHUP");
  await second.logged(/using a certificate/);
  expect(await status()).toMatchObject({ problems: [], failing: 0 });
});

acmeTest("a renewal that keeps failing is a problem until it works, and the metric follows", async () => {
  const { front, start, status } = await setUp({ lifeSeconds: 30 });
  const waypost = await start("--acme-renew-before", "26s");
  front.intercept = ({ path }) => (path === "/order-plz" ? refusal(500, "serverInternal", "out of ink") : undefined);
  await waypost.logged(/(?:old one stays[\s\S]*){2}/);
  const expiry = Date.parse((await servedCertificate(waypost.port)).validTo) / 1000;
  const problem = { key: "certificate-renewal", level: "warn", detail: expect.stringContaining("500: out of ink") };
  expect(await status()).toMatchObject({ problems: [problem], expiry, failing: 1 });
  front.intercept = () => undefined;
  await until(async () => (await status()).expiry > expiry);
  expect(await status()).toMatchObject({ problems: [], failing: 0 });
});

acmeTest("the authority's window is followed when it moves, and the order names what it replaces", async () => {
  const { pebble, front, start } = await setUp({ lifeSeconds: 40, renewalInfo: true });
  let window = windowOf(Date.now() + DAY, Date.now() + 2 * DAY);
  front.intercept = ({ path, payload }) => {
    if (path.startsWith("/renewal-info/")) return window;
    return payload?.replaces ? refusal(409, "alreadyReplaced", "it has a successor") : undefined;
  };
  const waypost = await start();
  const id = certificateIdOf((await servedCertificate(waypost.port)).toString());
  await waypost.logged(/suggests a time to renew.*ca\.test\/why/);
  // A window that ends before it starts counts as no answer, though it is past.
  window = windowOf(Date.now() - DAY, Date.now() - 2 * DAY);
  await waypost.logged(/cannot read the authority's renewal window.*malformed/);
  expect(front.to("/order-plz")).toHaveLength(1);

  window = windowOf(Date.now() - 2 * DAY, Date.now() - DAY);
  await until(() => pebble.issued() === 2);
  expect(front.to("/renewal-info")[0].path).toBe(`/renewal-info/${id}`);
  expect(front.to("/order-plz").map(({ payload }) => payload.replaces)).toEqual([undefined, id, undefined]);
  // The new certificate's window is past too, and yet it is kept for a while: it is asked about twice.
  await until(() => front.to("/renewal-info").filter(({ path }) => !path.endsWith(id)).length >= 2);
  expect(pebble.issued()).toBe(2);
  expect(waypost.stderr).not.toContain("ERROR");
});
