import { afterEach, expect } from "bun:test";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { cleanUp, folder } from "../support/cleanup.ts";
import { runClient } from "../support/mirrors.ts";
import { natsConfig, natsIsAtLeast, refusal, startNats, startNatsQueue } from "../support/nats.ts";
import { natsOperator } from "../support/nats-operator.ts";
import { testUnless, testWith } from "../support/programs.ts";
import { deadUrl, enqueue, startProxy } from "../support/proxy.ts";
import { until } from "../support/wait.ts";

afterEach(cleanUp);

const test = testWith("nats-server");
const tlsTest = testWith("nats-server", "openssl");

const startQueue = async (args) => startNatsQueue(await deadUrl(), args);

/** Starts a server on 127.0.0.2 with a certificate for `name`, and gives the flags that trust it. */
async function startTlsNats(name, settings = "") {
  const cwd = folder();
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
  const leaf = `-addext subjectAltName=${name} -addext basicConstraints=CA:FALSE -CA ca.pem -CAkey ca.key`;
  await runClient("openssl", `${request} -subj /CN=ca -keyout ca.key -out ca.pem`.split(" "), cwd);
  await runClient("openssl", `${request} -subj /CN=nats ${leaf} -keyout key.pem -out cert.pem`.split(" "), cwd);
  const config = `tls { cert_file: "${cwd}/cert.pem", key_file: "${cwd}/key.pem", timeout: 10\n${settings} }`;
  const nats = await startNats(natsConfig(config), { host: "127.0.0.2" });
  return { nats, args: ["--nats", `tls://127.0.0.2:${nats.port}`, "--nats-ca", join(cwd, "ca.pem")] };
}

test("an expired .creds file is named, and a renewed one is used without a restart", async () => {
  const operator = natsOperator();
  const { url } = await startNats(natsConfig(operator.config));
  const path = join(folder(), "user.creds");
  writeFileSync(path, operator.creds(4));
  const waypost = await startProxy([await deadUrl()], ["--nats", url, "--nats-creds", path, "--queue-upfront"]);
  await waypost.logged(/login has expired: renew the --nats-creds file/);
  await until(async () => (await waypost.metric("nats_up")) === 0);
  expect(await (await waypost.get("/", { method: "POST" })).text()).toContain("login");
  writeFileSync(path, operator.creds(600).trim().replaceAll("\n", "\r\n"));
  await until(async () => (await waypost.metric("nats_up")) === 1);
  await enqueue(waypost, "/");
});

test("a missing permission is named, at start-up or when it is first needed", async () => {
  const user = (name, permissions) => `{ user: ${name}, password: p, permissions: { ${permissions} } }`;
  const users = [
    user("api", 'publish: ["waypost.>"]'),
    user("inbox", 'subscribe: ["waypost.>"]'),
    user("log", 'publish: { deny: ["waypost.log.>"] }'),
    user(
      "documented",
      'publish: ["waypost.>", "$JS.API.>", "$JS.ACK.>", "_INBOX.>"], subscribe: ["waypost.>", "_INBOX.>"]',
    ),
  ];
  const { port } = await startNats(natsConfig(`authorization { users: [${users}] }`));
  const as = (name) => ["--nats", `nats://${name}:p@127.0.0.1:${port}`];
  expect(await refusal(as("api"))).toContain("allow this user to publish to $JS.API.>");
  expect(await refusal(as("inbox"))).toContain("allow this user to subscribe to _INBOX.>");
  const waypost = await startQueue(as("log"));
  expect(await (await waypost.get("/", { method: "POST" })).text()).toContain("NATS denies a permission");
  await waypost.logged(/allow this user to publish to waypost\.> \(it tried waypost\.log\./);
  await enqueue(await startQueue(as("documented")), "/");
});

test("an account that requires max_bytes is refused, with the setting to change", async () => {
  const account = "jetstream { max_file: 64MB, max_bytes_required: true }, users: [{ user: u, password: p }]";
  const { port } = await startNats(natsConfig(`accounts { A { ${account} } }`));
  expect(await refusal(["--nats", `nats://u:p@127.0.0.1:${port}`])).toContain("has max_bytes_required");
});

tlsTest("the certificate of a server that is named by its address must be for that address", async () => {
  await enqueue(await startQueue((await startTlsNats("IP:127.0.0.2")).args), "/");
  expect(await refusal((await startTlsNats("DNS:localhost")).args)).toContain("TLS with NATS failed");
});

(natsIsAtLeast("2.10.4") ? tlsTest : testUnless("needs nats-server 2.10.4"))(
  "a server with handshake_first is reached, also after its restart; without TLS the log names the setting",
  async () => {
    const { nats, args } = await startTlsNats("IP:127.0.0.2", "handshake_first: true");
    const [waypost, plain] = await Promise.all([startQueue(args), startProxy([await deadUrl()], ["--nats", nats.url])]);
    await enqueue(waypost, "/1");
    await plain.logged(/if it has handshake_first, use a tls:\/\/ URL/);
    await nats.kill();
    await nats.start();
    await until(async () => (await waypost.get("/2", { method: "POST" })).status === 202);
  },
);
