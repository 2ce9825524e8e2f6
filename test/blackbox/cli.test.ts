import { afterEach, describe, expect, test } from "bun:test";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { version } from "../../package.json";
import { flagOf, OPTION_NAMES } from "../../src/config/options/index.ts";
import { check, checkClean } from "../support/check.ts";
import { cleanUp, folder } from "../support/cleanup.ts";
import { freePort, startServer, startTcpServer } from "../support/http.ts";
import { findProgram, testUnless, testWith } from "../support/programs.ts";
import { until } from "../support/wait.ts";
import { onDeno, runWaypost, startWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

test("--help lists every command and option, whatever else is wrong", async () => {
  for (const flag of ["--help", "-h", "help"]) {
    const { code, stdout, stderr } = await runWaypost([flag], { env: { WAYPOST_PORT: "x" } });
    expect([code, stderr]).toEqual([0, ""]);
    const wanted = ["waypost check", "waypost demo", ...OPTION_NAMES.map((name) => `--${flagOf(name)} `)];
    expect(wanted.filter((text) => !stdout.includes(text))).toEqual([]);
  }
});

test("--help opens with the options that most users need", async () => {
  const firstScreen = (await runWaypost(["--help"])).stdout.split("\n").slice(0, 20).join("\n");
  for (const flag of ["--nodes URLS", "--failback URL", "--feed URLS", "--data FOLDER", "--api-port PORT"]) {
    expect(firstScreen).toContain(flag);
  }
});

test.each(["--version", "-v"])("%s prints the package's version", async (flag) => {
  expect(await runWaypost([flag])).toMatchObject({ code: 0, stdout: `waypost ${version}\n` });
});

test.each([
  [["chek"], "chek: unknown command; did you mean check?"],
  [["my.yml"], "my.yml: unknown command; did you mean --conf my.yml?"],
  [["check", "my.yml"], "my.yml: unexpected after check; did you mean --conf my.yml?"],
  [["--probe"], "--probe: is not a flag of serve"],
  [["-e", "1"], "-e: unknown flag; see waypost --help"],
  [["-prot", "80"], "--prot: unknown flag; did you mean --port?"],
])("%j is refused with a hint", async (args, line) => {
  expect(await runWaypost(args)).toMatchObject({ code: 1, stdout: "", stderr: `waypost: ${line}\n` });
});

describe("start-up", () => {
  test("stops on a wrong value as check does", async () => {
    const { code, stderr } = await runWaypost([], { cwd: folder({ "rlb.yml": "\nrefresh: often\n" }) });
    expect([code, stderr]).toEqual([1, expect.stringMatching(/^waypost: rlb.yml:2: refresh: expected .*"often"\n$/)]);
  });

  test("stops on a port in use, in one line", async () => {
    const { url, port } = await startServer();
    const { code, stderr } = await runWaypost(["--nodes", url, "--host", "127.0.0.1", "--port", String(port)]);
    expect(code).toBe(1);
    expect(stderr).toEndWith(
      `127.0.0.1:${port}: the port is in use; stop what holds it, or choose another with --port\n`,
    );
    expect(stderr).not.toMatch(/^\s+at /m);
  });

  test("logs warnings and no secret, even with --dbg", async () => {
    const [mirror, receiver] = [await startServer(), await startServer((_, response) => response.writeHead(400).end())];
    const stats = `${receiver.url.replace("//", "//u:hunter2@")}/?key=hunter2`;
    const env = { WAYPOST_NODES: mirror.url, WAYPOST_STATS: stats, WAYPOST_API_TOKEN: "hunter2", WAYPOST_PROT: "1" };
    const waypost = await startWaypost(["--dbg"], { env });
    await waypost.get("/a.mp3");
    await until(() => receiver.requests.length > 0);
    await waypost.stop();
    expect(waypost.stderr).toContain("did you mean WAYPOST_PORT?");
    expect(waypost.stdout + waypost.stderr).not.toContain("hunter2");
  });

  testUnless(onDeno && "it is about the compiled binary")(
    "the binary needs no PATH, and loads nothing but its config from the working directory",
    async () => {
      const mirror = await startServer();
      const cwd = folder({
        ".env": "WAYPOST_PORT=wrong\n",
        ".env.local": "WAYPOST_RISE=wrong\n",
        ".env.production": "WAYPOST_FALL=wrong\n",
        "bunfig.toml": 'preload = ["./preload.js"]\n',
        "preload.js": 'require("node:fs").writeFileSync("preloaded", "");\n',
        "package.json": "{ broken",
        "tsconfig.json": "{ broken",
        "waypost.yml": `nodes: ${mirror.url}\n`,
      });
      const env = { PATH: "", HOME: undefined };
      expect((await checkClean({ cwd, env })).values.port).toBe("7070");
      const waypost = await startWaypost([], { cwd, env });
      expect((await waypost.get("/a.mp3")).headers.get("location")).toBe(`${mirror.url}/a.mp3`);
      expect(existsSync(join(cwd, "preloaded"))).toBe(false);
    },
  );
});

test("SIGTERM lets an open request finish, and exits 0", async () => {
  let held;
  const mirror = await startServer((request, response) => {
    if (request.url === "/a.mp3") held = response;
    else response.end();
  });
  const waypost = await startWaypost(["--nodes", mirror.url, "--check-files", "--timeout", "30s"]);
  const answer = waypost.get("/a.mp3");
  await until(() => held);
  waypost.signal("SIGTERM");
  await waypost.logged(/stopping/);
  held.end();
  expect([(await answer).status, await waypost.exited]).toEqual([302, 0]);
});

describe("check", () => {
  testWith("strace")("opens no network socket and writes no file, while --probe does open one", async () => {
    const { url } = await startServer();
    const socketsOpened = async (...args) => {
      const [cwd, trace] = [folder(), join(folder(), "trace")];
      const prefix = [findProgram("strace"), "-f", "--seccomp-bpf", "-e", "trace=socket", "-o", trace];
      await checkClean({ args: ["--nodes", url, "--stats", url, "--failback", url, ...args], prefix, cwd });
      expect(readdirSync(cwd)).toEqual([]);
      return readFileSync(trace, "utf8").includes("AF_INET");
    };
    expect([await socketsOpened(), await socketsOpened("--probe")]).toEqual([false, true]);
  });

  test("--probe pings each node, says why one is down, and then exits 1", async () => {
    const good = await startServer();
    const failing = await startServer((_, response) => response.writeHead(503).end());
    const silent = await startTcpServer(() => {});
    const [closed, resting] = [`http://127.0.0.1:${await freePort()}`, await startServer()];
    const nodes = [good.url, failing.url, silent.url, closed, `${resting.url};active=false`];
    const { code, output } = await check({
      args: ["--probe", "--ping", "/up", "--timeout", "2s", "--nodes", nodes.join()],
    });
    const rows = output
      .trim()
      .split("\n")
      .slice(-5)
      .map((line) => line.split(/ {2,}/));
    expect(rows).toEqual([
      ["up", "default", good.url, "status 200"],
      ["down", "default", failing.url, "status 503"],
      ["down", "default", silent.url, expect.stringMatching(/time|no answer/i)],
      ["down", "default", closed, expect.stringMatching(/refused/i)],
      ["inactive", "default", resting.url],
    ]);
    expect([code, good.requests.map(({ method, url }) => `${method} ${url}`), resting.requests]).toEqual([
      1,
      ["HEAD /up"],
      [],
    ]);
  });

  test("--probe asks a node even when pings are off", async () => {
    const node = await startServer((_, response) => response.writeHead(404).end());
    const { output } = await checkClean({ args: ["--probe", "--ping", "off", "--nodes", node.url] });
    expect(output).toMatch(/^up .* status 404$/m);
  });
});
