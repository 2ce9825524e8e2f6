import { afterEach, expect, test } from "bun:test";
import { execFileSync } from "node:child_process";
import { createPrivateKey, X509Certificate } from "node:crypto";
import { renameSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { check, checkClean, checkRefused } from "../support/check.ts";
import { cleanUp, folder } from "../support/cleanup.ts";
import { MODES, startLoad } from "../support/load.ts";
import { runClient, startMirror } from "../support/mirrors.ts";
import { testWith } from "../support/programs.ts";
import { withAdmin } from "../support/proxy.ts";
import { certificateStatusAt, makePair, servedName, untilServed } from "../support/tls.ts";
import { runWaypost, startWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

const PAIR = ["--tls-cert", "cert", "--tls-key", "key"];
const NODES = ["--nodes", "http://127.0.0.1:1"];
const tlsTest = testWith("openssl", "curl");

async function start(cwd, args = PAIR) {
  const mirror = await startMirror();
  const waypost = withAdmin(await startWaypost(["--nodes", mirror.url, "--api-port", "0", ...args], { cwd }));
  const write = (files) => {
    for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);
  };
  return Object.assign(waypost, { mirror, write });
}

for (const [mode, status] of MODES) {
  tlsTest(`${mode} mode changes its certificate under load, and drops no request`, async () => {
    const pairs = [makePair("one.test"), makePair("two.test", { rsa: true })];
    const waypost = await start(folder(pairs[0]), [...PAIR, "--mode", mode]);
    const load = startLoad(waypost.port, { status, secure: true });
    for (let round = 1; round <= 9; round++) {
      await load.flows();
      waypost.write(pairs[round % 2]);
      expect((await waypost.call("POST", "/reload")).status).toBe(200);
      const name = round % 2 ? "two.test" : "one.test";
      expect([await servedName(waypost.port), await servedName(waypost.port, name)]).toEqual([name, name]);
    }
    await load.flows();
    expect(await load.stop()).toEqual([]);

    const curl = ["-sSL", "--cacert", "cert", `https://127.0.0.1:${waypost.port}/caf%C3%A9.mp3?a=1`];
    expect(String(await runClient("curl", curl, waypost.cwd))).toBe("audio");
    expect(String(await runClient("curl", ["--http1.0", ...curl], waypost.cwd))).toBe("audio");
    const { url, headers } = waypost.mirror.checks().at(-1);
    expect([url, headers["x-forwarded-proto"]]).toEqual(["/caf%C3%A9.mp3?a=1", status === 200 ? "https" : undefined]);
    expect(await waypost.stop()).toBe(0);
  });
}

tlsTest("a pair written one file at a time is taken once it is whole, and the port stays private", async () => {
  const waypost = await start(folder(makePair("one.test")));
  const { cert, key } = makePair("two.test");
  waypost.write({ cert });
  await waypost.logged(/the old pair stays.*the key does not belong to the certificate/);
  expect(await servedName(waypost.port)).toBe("one.test");
  const problem = { key: "certificate-renewal", level: "warn", detail: expect.stringContaining("does not belong") };
  expect(await certificateStatusAt(waypost.apiPort)).toMatchObject({ problems: [problem], failing: 1 });
  waypost.write({ key });
  await untilServed(waypost.port, "two.test");
  const expiry = Date.parse(new X509Certificate(cert).validTo) / 1000;
  expect(await certificateStatusAt(waypost.apiPort)).toEqual({ problems: [], expiry, failing: 0 });

  for (const flags of [[], ["--reuse-port"]]) {
    const args = [...NODES, ...PAIR, "--host", "127.0.0.1", "--port", String(waypost.port), ...flags];
    const second = await runWaypost(args, { cwd: waypost.cwd });
    expect([second.code, second.stderr]).toEqual([1, expect.stringContaining("the port is in use")]);
  }
});

tlsTest("links that are swapped as certbot does it are followed", async () => {
  const [one, two, live] = [folder(makePair("one.test")), folder(makePair("two.test")), folder()];
  const link = (archive) => {
    for (const name of ["cert", "key"]) {
      symlinkSync(join(archive, name), join(live, "new"));
      renameSync(join(live, "new"), join(live, name));
    }
  };
  link(one);
  const waypost = await start(live);
  expect(await servedName(waypost.port)).toBe("one.test");
  link(two);
  await untilServed(waypost.port, "two.test");
});

tlsTest(
  "a reload keeps the old pair for a bad one, and follows new paths, here to one file that holds both",
  async () => {
    const [one, two] = [makePair("one.test"), makePair("two.test")];
    const waypost = await start(folder({ ...one, "waypost.yml": "tls_cert: cert\ntls_key: key\n" }), []);
    waypost.write({ "waypost.yml": "tls_cert: both\ntls_key: both\n" });
    expect(await waypost.call("POST", "/reload")).toMatchObject({
      status: 409,
      info: "--tls-cert: cannot read both: it does not exist",
    });
    expect(await servedName(waypost.port)).toBe("one.test");
    waypost.write({ both: two.key + two.cert });
    waypost.signal("SIGHUP");
    await untilServed(waypost.port, "two.test");
    waypost.write({ "waypost.yml": "dbg: off\n" });
    expect((await waypost.call("POST", "/reload")).needs_restart).toEqual(["tls_cert", "tls_key"]);
    expect(await servedName(waypost.port)).toBe("two.test");
  },
);

tlsTest("check and serve name what is wrong with a pair", async () => {
  const [{ cert, key }, other] = [makePair("one.test"), makePair("two.test", { rsa: true })];
  const locked = (pem, type) =>
    createPrivateKey(pem).export({ type, format: "pem", cipher: "aes-128-cbc", passphrase: "secret" });
  const args = [...NODES, ...PAIR];
  const cases = [
    [{ cert, key: other.key }, "cannot use --tls-cert cert with --tls-key key: the key does not belong"],
    [{ cert: other.cert + cert, key }, /own certificate must come first/],
    [{ cert: key, key: cert }, "--tls-cert and --tls-key are swapped"],
    [{ cert }, "--tls-key: cannot read key: it does not exist"],
    [{ cert, key: locked(key, "pkcs8") }, "--tls-key: key is encrypted; decrypt it with: openssl pkey"],
    [{ cert: other.cert, key: locked(other.key, "pkcs1") }, "--tls-key: key is encrypted"],
    [{ cert: cert + other.cert.slice(0, 300), key }, "--tls-cert: a certificate in cert is damaged or cut short"],
    [{ cert, key: key.slice(0, 100) }, "--tls-key: the key in key is damaged"],
    [makePair("a.test", { rsa: true, bits: 512 }), "--tls-key: the key in key has only 512 bits"],
    [makePair("a.test", { curve: "secp256k1" }), "--tls-key: the key in key is on a curve that clients do not"],
    [{ cert, key: cert }, "--tls-key: key holds no private key"],
    [{ cert: new X509Certificate(cert).raw, key }, /^--tls-cert: .*PEM/],
  ];
  for (const [files, problem] of cases) await checkRefused({ args, files }, problem);
  await checkClean({ args, files: { cert: `Bag Attributes\r\n${cert.replaceAll("\n", "\r\n")}${other.cert}`, key } });
  await checkClean({ args, files: makePair("a.test", { curve: "P-384" }) });
  await checkClean({ args, files: { cert, key: createPrivateKey(key).export({ type: "sec1", format: "pem" }) } });
  const served = await runWaypost([...args, "--host", "127.0.0.1", "--port", "0"], { cwd: folder(cases[2][0]) });
  expect([served.code, served.stderr]).toEqual([1, expect.stringMatching(/^waypost: .*swapped.*\n$/)]);
});

tlsTest("an expired certificate gets a warning, and is a problem", async () => {
  const cwd = folder({ ...makePair("one.test"), index: "", serial: "01\n" });
  const authority = "[ca]\ndefault_ca=d\n[d]\ndatabase=index\nserial=serial\npolicy=p\n[p]\ncommonName=supplied\n";
  writeFileSync(join(cwd, "ca.conf"), authority);
  const openssl = (args) => execFileSync("openssl", args.split(" "), { cwd, stdio: "pipe" });
  openssl("req -new -key key -subj /CN=old.test -out csr");
  const dates = "-startdate 20200101000000Z -enddate 20200201000000Z";
  openssl(`ca -batch -config ca.conf -selfsign -keyfile key -md sha256 -outdir . -in csr -out cert ${dates}`);
  const { code, problems } = await check({ args: [...NODES, ...PAIR], cwd });
  expect([code, problems]).toEqual([0, [expect.stringContaining("cert expired at 2020-02-01")]]);
  expect(await certificateStatusAt((await start(cwd)).apiPort)).toMatchObject({
    problems: [{ key: "certificate-expiry", level: "bad", title: "The certificate has expired" }],
    expiry: Date.UTC(2020, 1, 1) / 1000,
  });
});

test("options that do not go together are refused", async () => {
  const refused = (args, problem) => checkRefused({ args: [...NODES, ...args] }, problem);
  const acme = ["--acme-domains", "a.test"];
  await refused(["--tls-cert", "c"], "--tls-cert: needs --tls-key too");
  await refused(["--tls-key", "k"], "--tls-key: needs --tls-cert too");
  await refused([...PAIR, ...acme], "--tls-cert: cannot go with --acme-domains");
  await refused([...acme, "--port", "80"], "--port: 80 is the port for ACME challenges");
  for (const name of ["*.a.test", "192.0.2.1", "https://a.test", "a.test:443", ","]) {
    await refused(["--acme-domains", name], "--acme-domains: expected up to 100 names");
  }
});

test("the port is 443 with ACME, unless one is given", async () => {
  const args = [...NODES, "--acme-domains", "a.test"];
  expect((await checkClean({ args })).values.port).toBe("443");
  expect((await checkClean({ args, env: { PORT: "8443" } })).values.port).toBe("8443");
});

tlsTest("ServiceQ's SSL_ keys select either kind", async () => {
  const base = "LISTENER_PORT=5252\nPROTO=http\nENDPOINTS=http://127.0.0.1:1\nCONCURRENCY_PEAK=9\nSSL_ENABLE=true\n";
  const manual = `${base}SSL_CERTIFICATE_FILE=cert\nSSL_PRIVATE_KEY_FILE=key\nSSL_AUTO_DOMAIN_NAMES=a.test,b.test\n`;
  const waypost = await startWaypost([], { cwd: folder({ ...makePair("one.test"), "sq.properties": manual }) });
  expect(await servedName(waypost.port)).toBe("one.test");

  const automatic =
    "SSL_AUTO_ENABLE=true\nSSL_AUTO_EMAIL=a@a.test\nSSL_AUTO_RENEW_BEFORE=20\nSSL_AUTO_CERTIFICATE_DIR=/c";
  const { values, problems } = await check({ files: { "sq.properties": manual + automatic } });
  expect(values).toMatchObject({ port: "5252", tls_cert: "-", acme_domains: "a.test,b.test" });
  expect(values).toMatchObject({ acme_email: "a@a.test", acme_renew_before: "20d" });
  expect(problems).toEqual([expect.stringContaining("SSL_AUTO_CERTIFICATE_DIR: is not used")]);
  const files = { "sq.properties": `${base}SSL_CERTIFICATE_FILE=cert` };
  await checkRefused({ files }, "sq.properties: SSL_PRIVATE_KEY_FILE is missing");
});
