import { afterEach, expect } from "bun:test";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { cleanUp, folder } from "../support/cleanup.ts";
import { freePort, rawRequest, startServer, startTcpServer } from "../support/http.ts";
import { startLoad } from "../support/load.ts";
import { runClient, startMirror } from "../support/mirrors.ts";
import { startPebble } from "../support/pebble.ts";
import { testWith } from "../support/programs.ts";
import { servedCertificate } from "../support/tls.ts";
import { until } from "../support/wait.ts";
import { spawnWaypost, startWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

const acmeTest = testWith("pebble", "pebble-challtestsrv", "openssl", "curl");
const LOOPBACK = ["--host", "127.0.0.1"];

/** Every server here is started with these `args`, which name pebble's directory. */
async function setUp(pebbleOptions = {}, domains = "a.test") {
  const [pebble, mirror] = [await startPebble(pebbleOptions), await startMirror()];
  const cwd = folder({ "waypost.yml": `acme_domains: ${domains}\n` });
  return { pebble, cwd, args: [...pebble.args, "--nodes", mirror.url], options: { cwd, env: pebble.env } };
}

function statePath(cwd) {
  const root = join(cwd, "waypost-data/acme");
  return join(root, readdirSync(root)[0], "state.json");
}

const serial = async ({ port }) => (await servedCertificate(port)).serialNumber;

acmeTest("a certificate is issued, kept privately, used again after a restart, and widened by a reload", async () => {
  const { pebble, cwd, args, options } = await setUp({}, "a.test, Bücher.test");
  const first = await startWaypost(args, options);
  expect(pebble.output()).toContain(`validate w/ HTTP: http://a.test:${pebble.httpPort}/.well-known/acme-challenge/`);
  writeFileSync(join(cwd, "root.pem"), await pebble.root());
  const names = [pebble.httpPort, first.port].flatMap((port) => ["--resolve", `a.test:${port}:127.0.0.1`]);
  const curl = ["-sSL", "--cacert", "root.pem", ...names, `http://a.test:${pebble.httpPort}/a.mp3`];
  expect(String(await runClient("curl", curl, cwd))).toBe("audio");

  const ask = async (line, host) => {
    const request = `${line} HTTP/1.1\r\nHost: ${host}\r\nConnection: close\r\n\r\n`;
    const answer = await rawRequest(pebble.httpPort, request);
    return `${answer.slice(9, 12)} ${/^location: (\S+)/im.exec(answer)?.[1] ?? ""}`.trim();
  };
  expect(await ask("GET /a%20b?c=1", "XN--bcher-kva.test:80")).toBe(
    `301 https://xn--bcher-kva.test:${first.port}/a%20b?c=1`,
  );
  expect(await ask("POST //x", "other.test")).toBe(`308 https://a.test:${first.port}//x`);
  for (const token of ["unknown", "..%2Fstate.json", ""]) {
    expect(await ask(`GET /.well-known/acme-challenge/${token}`, "a.test")).toBe("404");
  }
  const modes = [statePath(cwd), join(cwd, "waypost-data")].map((path) => statSync(path).mode & 0o777);
  expect(modes).toEqual([0o600, 0o700]);

  const issued = await serial(first);
  expect(await first.stop()).toBe(0);
  const second = await startWaypost([...args, "--mode", "proxy"], options);
  expect(await serial(second)).toBe(issued);
  // The account has no email at first; then one is added, changed and removed.
  for (const [index, email] of ["", "ops@a.test", "new@a.test", ""].entries()) {
    writeFileSync(join(cwd, "waypost.yml"), `acme_domains: [a.test, c${index}.test]\nacme_email: ${email}\n`);
    second.signal("SIGHUP");
    await until(
      async () => (await servedCertificate(second.port)).subjectAltName.includes(`c${index}.test`),
      () => second.stderr,
    );
  }
  expect([pebble.issued(), pebble.output().match(/accounts in memory/g).length]).toEqual([5, 1]);
  expect(first.stderr + second.stderr).not.toMatch(/PRIVATE KEY|ERROR/);
  await second.stop();

  const newer = JSON.stringify({ ...JSON.parse(readFileSync(statePath(cwd), "utf8")), version: 2 });
  for (const [text, problem] of [
    [newer, "was written by a newer Waypost"],
    [newer.slice(0, 200), "is damaged; restore it, or delete it"],
  ]) {
    writeFileSync(statePath(cwd), text);
    await expect(startWaypost(args, options)).rejects.toThrow(problem);
    expect(readFileSync(statePath(cwd), "utf8")).toBe(text);
  }
});

acmeTest("it is renewed under load, and the old one serves while the authority is away", async () => {
  const { pebble, args, options } = await setUp({ lifeSeconds: 30 });
  const waypost = await startWaypost([...args, "--acme-renew-before", "25s"], options);
  const first = await servedCertificate(waypost.port);
  const load = startLoad(waypost.port, { status: 302, secure: true, kept: 1, fresh: 1 });
  await until(async () => (await serial(waypost)) !== first.serialNumber, "a renewal");
  expect(Date.now()).toBeLessThan(Date.parse(first.validTo));
  await pebble.stop();
  const second = await serial(waypost);
  const [, earlier, later] = await waypost.logged(/^(\S+) ERROR .*old one stays.*ECONNREFUSED[\s\S]*?^(\S+) ERROR/m);
  expect(Date.parse(later) - Date.parse(earlier)).toBeGreaterThan(1000);
  expect(await serial(waypost)).toBe(second);
  expect(await load.stop()).toEqual([]);
  await pebble.start();
  await until(async () => (await serial(waypost)) !== second, "a renewal after the failures");

  // A client that knows only the root needs the new chain too.
  writeFileSync(join(options.cwd, "root.pem"), await pebble.root());
  const name = `a.test:${waypost.port}`;
  const curl = ["-sS", "--cacert", "root.pem", "--resolve", `${name}:127.0.0.1`, `https://${name}/ping`];
  expect(String(await runClient("curl", curl, options.cwd))).toBe("pong");
});

acmeTest("a failed challenge is explained, and SIGHUP tries again at once", async () => {
  const { pebble, args, options } = await setUp();
  const httpPort = await freePort();
  const waypost = spawnWaypost([...args, ...LOOPBACK, "--port", "0", "--acme-http-port", String(httpPort)], options);
  await waypost.logged(/HTTPS is not up yet reason=.*acme-challenge.*each name must resolve.*retry_in=15s/);
  expect((await fetch(`http://127.0.0.1:${httpPort}/a.mp3`, { proxy: false, redirect: "manual" })).status).toBe(503);
  waypost.signal("SIGHUP");
  await waypost.logged(/reloaded.*retry_in=60s/s);
  expect([await waypost.stop(), pebble.issued()]).toEqual([0, 0]);

  const untrusting = spawnWaypost([...args, ...LOOPBACK, "--port", "0"], { cwd: options.cwd });
  await untrusting.logged(/HTTPS is not up yet.*retry_in/);
  expect(untrusting.stderr).toContain("name its root in NODE_EXTRA_CA_CERTS");
  expect(untrusting.stderr).not.toContain("each name");
});

acmeTest(
  "a busy port is found before the authority is asked, and a silent authority does not delay a stop",
  async () => {
    const { args, options } = await setUp();
    const [busy, silent] = [await startServer(), await startTcpServer(() => {})];
    const quiet = [...args, ...LOOPBACK, "--acme-directory", silent.url];
    for (const flag of ["--port", "--acme-http-port"]) {
      const refused = spawnWaypost([...quiet, "--port", "0", flag, String(busy.port)], options);
      expect([await refused.exited, refused.stderr]).toEqual([1, expect.stringContaining(`another with ${flag}\n`)]);
      expect(refused.stderr).not.toContain("asking");
    }
    const waypost = spawnWaypost([...quiet, "--port", "0"], options);
    await until(() => silent.sockets.size > 0);
    waypost.signal("SIGTERM");
    await until(() => waypost.code === 0, "a prompt exit", 10_000);
  },
);

acmeTest("processes that share the ports and the data folder place one order", async () => {
  const { pebble, args, options } = await setUp({}, "a.test,b.test,c.test");
  const shared = [...args, "--reuse-port", "--port", String(await freePort())];
  const [old, next] = await Promise.all([startWaypost(shared, options), startWaypost(shared, options)]);
  expect(pebble.issued()).toBe(1);
  expect(old.stderr + next.stderr).not.toContain("ERROR");
  const loads = [
    startLoad(pebble.httpPort, { status: 301, fresh: 0 }),
    startLoad(next.port, { status: 302, secure: true, fresh: 0 }),
  ];
  for (const load of loads) await load.flows();
  expect(await old.stop()).toBe(0);
  for (const load of loads) {
    await load.flows();
    expect(await load.stop()).toEqual([]);
  }
});
