import { afterEach, expect, test } from "bun:test";
import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { failureOf } from "../../src/http/client/failures.ts";
import { cleanUp, folder } from "../support/cleanup.ts";
import { freePort, startServer, startTcpServer } from "../support/http.ts";
import { startNginx } from "../support/nginx.ts";
import { testUnless, testWith } from "../support/programs.ts";
import { BUN, DENO, startProgram } from "../support/scripts.ts";
import { onDeno, ROOT } from "../support/waypost.ts";

afterEach(cleanUp);

const OK = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok";
const MINUTE = 60_000;

async function run(steps, { ca, env, prefix = [] } = {}) {
  const program = [...(onDeno ? DENO : BUN), join(ROOT, "test/support/upstream-client.ts")];
  const client = startProgram([...prefix, ...program, JSON.stringify({ steps, ca })], { env });
  expect([await client.exited, client.output]).toEqual([0, expect.stringMatching(/^\[/)]);
  return JSON.parse(client.output);
}

/** Answers each connection's first request, and leaves later ones to `onReuse`. */
function startNode(onReuse = (socket) => socket.write(OK), first = OK) {
  return startTcpServer((socket) => socket.once("data", () => socket.on("data", () => onReuse(socket)).write(first)));
}

test("a connection is kept as long as asked, within the node's hint, and keeps no program alive", async () => {
  const plain = { url: (await startNode()).url };
  const kept = { url: (await startNode()).url, keepAlive: 10 * MINUTE };
  const hinting = await startNode(undefined, OK.replace("\r\n", "\r\nKeep-Alive: timeout=2\r\n"));
  const all = [plain, kept, { url: hinting.url, keepAlive: MINUTE }];
  const results = await run([all, 1700, { url: kept.url }, 1700, all]);
  expect(results.map(({ reused }) => reused)).toEqual([false, false, false, false, false, true, false]);
});

test("an answer to HEAD with no length keeps its connection, unless it says otherwise", async () => {
  const requests = [];
  for (const head of ["HTTP/1.1 200 OK", "HTTP/1.1 200 OK\r\nConnection: Close", "HTTP/1.0 200 OK"]) {
    const { url } = await startTcpServer((socket) => socket.on("data", () => socket.write(`${head}\r\n\r\n`)));
    requests.push({ url, method: "HEAD", keepAlive: MINUTE });
  }
  const results = (await run([requests, requests])).slice(3);
  expect(results).toMatchObject([true, false, false].map((reused) => ({ status: 200, reused })));
});

test("of a burst's connections, eight stay", async () => {
  const burst = Array(20).fill({ url: (await startNode()).url, keepAlive: MINUTE });
  expect((await run([burst, 3300, burst])).filter(({ reused }) => reused)).toHaveLength(8);
});

test("a kept connection that is closed, reset, timed out or silent costs only a retry", async () => {
  const faults = [
    (socket) => socket.end(),
    (socket) => socket.resetAndDestroy(),
    (socket) => socket.end("HTTP/1.1 408 Request Time-out\r\nConnection: close\r\n\r\n"),
    () => {},
  ];
  const requests = [];
  for (const fault of faults) requests.push({ url: (await startNode(fault)).url, keepAlive: MINUTE, staleAfter: 200 });
  requests.push({ url: (await startNode(() => {})).url, staleAfter: MINUTE, timeout: 1000 });
  const results = (await run([requests, requests])).slice(requests.length);
  expect(results).toMatchObject(requests.map(() => ({ text: "ok", reused: false, retried: true })));
});

test("a slow answer on a kept connection still wins, and a node that is silent on both is to blame", async () => {
  const startOnce = (onReuse) => {
    let connections = 0;
    return startTcpServer((socket) => {
      if (connections++ === 0) socket.once("data", () => socket.on("data", () => onReuse(socket)).write(OK));
    });
  };
  const nodes = [await startOnce((socket) => setTimeout(() => socket.write(OK), 200)), await startOnce(() => {})];
  const requests = nodes.map(({ url }) => ({ url, staleAfter: 20, timeout: 1500, keepAlive: MINUTE }));
  expect((await run([requests, requests])).slice(2)).toMatchObject([
    { text: "ok", reused: true },
    { kind: "timeout", blamesNode: true },
  ]);
});

testWith("nginx", "openssl")("TLS sessions resume, except for a fresh connection", async () => {
  const [files, port] = [folder(), await freePort()];
  const leaf = "-subj /CN=localhost -addext subjectAltName=DNS:localhost -addext basicConstraints=critical,CA:FALSE";
  spawnSync("openssl", `req -x509 -nodes -newkey rsa:2048 ${leaf} -keyout key -out cert`.split(" "), { cwd: files });
  const ca = readFileSync(join(files, "cert"), "utf8");
  await startNginx(
    {},
    `listen 127.0.0.1:${port} ssl; ssl_certificate ${files}/cert; ssl_certificate_key ${files}/key;
     ssl_protocols TLSv1.3; keepalive_timeout 0; return 200 $ssl_session_reused;`,
  );
  const url = `https://localhost:${port}`;
  const steps = [{ url }, { url }, { url }, { url, freshConnection: true }, { url }];
  const resumed = async (options) => (await run(steps, options)).map(({ text, reason }) => text ?? reason).join("");
  expect(await resumed({ env: { NODE_EXTRA_CA_CERTS: `${files}/cert` } })).toBe(".rr.r");
  // Deno resumes only with its default authorities.
  expect(await resumed({ ca })).toMatch(onDeno ? /^\.[.r]{2}\.[.r]$/ : /^\.rr\.r$/);
  expect(await resumed()).toMatch(/^(self.signed certificate){5}$/);
});

test("an ICY status line is read only on request, even when it comes in pieces", async () => {
  const { url } = await startTcpServer((socket) =>
    socket.once("data", () =>
      socket.write("IC", () => setTimeout(() => socket.end("Y 200 OK\r\nicy-br:128\r\n\r\nla"), 20)),
    ),
  );
  const http = { url: (await startNode()).url, acceptIcy: true };
  expect(await run([{ url, acceptIcy: true }, { url }, http, http])).toMatchObject([
    { status: 200, text: "la" },
    { kind: "broken" },
    { text: "ok" },
    { text: "ok", reused: true },
  ]);
});

test("an IP version is kept to, and a missing address is not the node's failure", async () => {
  const { url, port } = await startServer();
  const named = { url: `http://localhost:${port}`, family: 4 };
  expect(await run([{ url }, { url, family: 6 }, named])).toMatchObject([
    { status: 200 },
    { kind: "no-address", reason: "it has no IPv6 address", blamesNode: false },
    { status: 200, address: "127.0.0.1" },
  ]);
});

const hasNamespaces = spawnSync("unshare", ["--net", "--mount", "ip", "link", "set", "lo", "up"]).status === 0;

/** Runs the client on a network of its own, which has only loopback. */
function isolated(setUp = "true") {
  const hosts = join(
    folder({ hosts: "127.0.0.1 four.test both.test\n2001:db8::1 both.test\n::1 six.test\n" }),
    "hosts",
  );
  const script = `ip link set lo up && mount --bind ${hosts} /etc/hosts && ${setUp} && exec "$@"`;
  return { prefix: ["unshare", "--net", "--mount", "sh", "-c", script, "sh"] };
}

testUnless(!hasNamespaces && "needs private network and mount namespaces")(
  "no address, no route and a dead address are told apart",
  async () => {
    const [four, both, six] = ["four", "both", "six"].map((name) => `http://${name}.test:81`);
    const steps = [
      { url: four, family: 6 },
      { url: both, family: 6 },
      { url: six, family: 6 },
      { url: both },
      { url: six },
    ];
    const kinds = async (options) => (await run(steps, options)).map(({ kind }) => kind);
    expect(await kinds(isolated())).toEqual(["no-address", "local", "refused", "refused", "refused"]);
    const noIpv6 = isolated("echo 1 >/proc/sys/net/ipv6/conf/lo/disable_ipv6");
    expect(await kinds(noIpv6)).toEqual(["no-address", "local", "local", "refused", "broken"]);
  },
);

testWith("prlimit")("a look-up with no descriptor left is this machine's fault", async () => {
  const { url, port } = await startServer();
  const named = `http://localhost:${port}`;
  const steps = [{ url, keepAlive: 0 }, "use up descriptors", { url: named }, { url: named, family: 4 }];
  const [, ...results] = await run(steps, { prefix: ["prlimit", "--nofile=128:128"] });
  expect(results).toMatchObject(Array(2).fill({ kind: "local", reason: "out of file descriptors" }));
});

test.each([
  ["local", "getaddrinfo", ["EBUSY"]],
  ["local", "getaddrinfo", ["EAI_MEMORY"]],
  ["broken", "getaddrinfo", ["ENOTFOUND"]],
  ["local", "connect", ["EADDRNOTAVAIL"]],
  ["local", "connect", ["ECONNREFUSED", "EMFILE"]],
  ["refused", "connect", ["ENETUNREACH", "ECONNREFUSED"]],
])("the failure is %s when %s says %j", (kind, syscall, codes) => {
  const errors = codes.map((code) => Object.assign(new Error(code), { code, syscall, address: "127.0.0.1" }));
  expect(failureOf(errors.length > 1 ? new AggregateError(errors) : errors[0], false).kind).toBe(kind);
});
