import { afterEach, expect, test } from "bun:test";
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
