import { afterEach, expect, test } from "bun:test";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { cleanUp, folder } from "../support/cleanup.ts";
import { freePort, startServer } from "../support/http.ts";
import { startPebble } from "../support/pebble.ts";
import { testWith } from "../support/programs.ts";
import { makePair } from "../support/tls.ts";
import { until } from "../support/wait.ts";
import { runWaypost, spawnWaypost, startWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

for (const mode of ["redirect", "proxy", "replicate"]) {
  for (const tls of ["", "tls_cert: cert\ntls_key: key"]) {
    testWith("openssl")(
      `ping follows a server in ${mode} mode${tls && " with TLS"}, and no node hears it`,
      async () => {
        const node = await startServer();
        const file = `mode: ${mode}\nnodes: ${node.url}\nping: off\n${tls}`;
        const cwd = folder({ "waypost.yml": file, ...(tls && makePair("waypost.test")) });
        const options = { cwd, env: { PORT: String(await freePort()) } };
        const waypost = await startWaypost([], { ...options, ownPort: true });
        expect(await runWaypost(["ping"], options)).toMatchObject({ code: 0, stdout: "pong\n", stderr: "" });
        await waypost.stop();
        expect(waypost.stderr).not.toMatch(/WARN|ERROR/);
        expect(node.requests).toEqual([]);
        const stderr = `waypost: Waypost does not answer at 127.0.0.1:${waypost.port}: connection refused\n`;
        expect(await runWaypost(["ping"], options)).toMatchObject({ code: 1, stderr });
      },
    );
  }
}

test("with an admin port, ping needs no token, and notices a frozen proxy", async () => {
  const flags = ["--mode", "proxy", "--port", String(await freePort()), "--api-port", String(await freePort())];
  const waypost = await startWaypost([...flags, "--api-token", "t", "--nodes", (await startServer()).url]);
  expect((await runWaypost(["ping", ...flags])).code).toBe(0);
  waypost.signal("SIGSTOP");
  expect(await runWaypost(["ping", ...flags])).toMatchObject({ code: 1, stderr: expect.stringContaining("no answer") });
});

test("ping is not fooled by another program on the port, and does not guess a port", async () => {
  const stranger = await startServer();
  const { code, stderr } = await runWaypost(["ping", "--port", String(stranger.port)]);
  expect([code, stderr]).toEqual([1, expect.stringContaining("not Waypost's /ping")]);
  expect((await runWaypost(["ping", "--port", "0"])).stderr).toContain("cannot know");
});

testWith("pebble", "openssl")("with automatic TLS, ping passes once there is a certificate", async () => {
  const pebble = await startPebble();
  await pebble.stop();
  const flags = [
    ...pebble.args,
    "--acme-domains",
    "dl.test",
    "--host",
    "127.0.0.1",
    "--port",
    String(await freePort()),
  ];
  const waypost = spawnWaypost([...flags, "--nodes", (await startServer()).url], { env: pebble.env });
  await waypost.logged(/node is up/);
  expect(await runWaypost(["ping", ...flags])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("certificate"),
  });
  await pebble.start();
  waypost.signal("SIGHUP");
  await until(async () => (await runWaypost(["ping", ...flags])).code === 0);
});

test("a slip in a file that is not yet reloaded is only a warning, unless it hides the server's address", async () => {
  const [port, apiPort, { url }] = [await freePort(), await freePort(), await startServer()];
  const addresses = `port: ${port}\napi_port: ${apiPort}\napi_token: t\n`;
  const cwd = folder({ "waypost.yml": `nodes: ${url}\n${addresses}` });
  await startWaypost([], { cwd, ownPort: true });
  const runOn = (text, command) => {
    writeFileSync(join(cwd, "waypost.yml"), text);
    return runWaypost([command], { cwd });
  };
  const warning = expect.stringMatching(/^waypost: warning: a reload or a restart would fail.*\n {2}waypost.yml:\d/);
  const badValue = `nodes: ${url};weight=x\ntimeout: soon\n${addresses}`;
  const badSyntax = `nodes: ["${url}\n${addresses}`;
  expect(await runOn(badValue, "ping")).toMatchObject({ code: 0, stdout: "pong\n", stderr: warning });
  expect(await runOn(badSyntax, "ping")).toMatchObject({ code: 0, stdout: "pong\n", stderr: warning });
  const answers = expect.stringContaining("Waypost answers");
  expect(await runOn(badSyntax, "status")).toMatchObject({ code: 0, stdout: answers, stderr: warning });
  expect(await runOn(badValue, "nodes")).toMatchObject({ code: 0, stdout: expect.stringContaining(url) });
  expect((await runOn(badValue, "reload")).code).toBe(1);
  for (const text of [`port: ${port}x\n`, `port: "${port}\n`, `{"port": ${port},,}`]) {
    expect(await runOn(text, "ping")).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^waypost: waypost.yml:/),
    });
  }
});
