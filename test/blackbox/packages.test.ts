import { afterEach, expect, test } from "bun:test";
import { cpSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "yaml";
import { cleanUp, folder } from "../support/cleanup.ts";
import { containerTest, startContainer } from "../support/container.ts";
import { freePort, startServer } from "../support/http.ts";
import { startMirror } from "../support/mirrors.ts";
import { describeUnless, testUnless, testWith } from "../support/programs.ts";
import { BUN, DENO, getFrom, startProgram } from "../support/scripts.ts";
import { until } from "../support/wait.ts";
import { BINARY, onDeno, ROOT } from "../support/waypost.ts";

afterEach(cleanUp);

const SLOW = 300_000;
// A user's shell has none of what `npm test` adds to the environment.
const USER_ENV = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_(?!config_(?:registry|cache))/.test(name)),
  ),
  PATH: process.env.PATH.replace(/[^:]*node_modules\/\.bin:/g, ""),
};

async function succeed(command, cwd) {
  const running = startProgram(command, { cwd, env: USER_ENV });
  if ((await running.exited) !== 0) throw new Error(`${command.join(" ")} failed:\n${running.output}`);
  return running.output;
}

const INSTALL = ["npm", "install", "--prefer-offline", "--no-audit", "--no-fund"];

let packed;

/** Packing builds the library, so it is done once, and each test gets a copy. */
async function pack() {
  const destination = folder();
  if (!packed) {
    await succeed(["npm", "pack", "--pack-destination", destination], ROOT);
    packed = readFileSync(...new Bun.Glob(`${destination}/*.tgz`).scanSync());
  }
  const tarball = join(destination, "waypost.tgz");
  writeFileSync(tarball, packed);
  return tarball;
}

/** Gives the folder of the global install. */
async function installGlobally(source) {
  const prefix = folder();
  await succeed([...INSTALL, "--global", "--prefix", prefix, source], prefix);
  return prefix;
}

async function expectMainJob(command) {
  const [first, second, port] = [await startMirror(), await startMirror(), await freePort()];
  const traps = {
    ".env": "WAYPOST_MODE=proxy",
    "bunfig.toml": 'preload = ["./trap.js"]',
    "trap.js": "process.exit(9)",
  };
  const cwd = folder({ "waypost.yml": `nodes: ${first.url}`, ...traps });
  const waypost = startProgram([command, "--host", "127.0.0.1", "--port", String(port), "--data", "data"], { cwd });
  await waypost.logged(/listening/);
  const where = async () => (await getFrom(port, "/a.mp3")).headers.get("location");
  expect(await where()).toBe(`${first.url}/a.mp3`);
  writeFileSync(join(cwd, "waypost.yml"), `nodes: ${second.url}`);
  waypost.signal("SIGHUP");
  await until(async () => (await where()) === `${second.url}/a.mp3`);
  expect(await waypost.stop()).toBe(0);
}

async function expectExample(project) {
  cpSync(join(ROOT, "config/embed.ts"), join(project, "embed.ts"));
  for (const runtime of [BUN, DENO]) {
    const [lacking, having, port] = [await startMirror({}), await startMirror(), await freePort()];
    const env = { MIRRORS: `${lacking.url},${having.url}`, PORT: String(port) };
    const site = startProgram([...runtime, "embed.ts"], { cwd: project, env });
    await site.logged(/(?:node is up[\s\S]*){2}/);
    expect(await (await until(() => getFrom(port, "/").catch(() => false))).text()).toContain("/downloads/ep1.mp3");
    expect((await getFrom(port, "/downloads/ep1.mp3")).headers.get("location")).toBe(`${having.url}/ep1.mp3`);
    expect(await site.stop()).toBe(0);
  }
}

describeUnless(onDeno && "the run on the binary covers both runtimes")("packages", () => {
  test(
    "from npm pack: the command, the example and the types work",
    async () => {
      const project = folder({ "package.json": '{"type":"module"}' });
      await succeed([...INSTALL, await pack()], project);
      await expectMainJob(join(project, "node_modules/.bin/waypost"));
      await expectExample(project);

      const program = `import { createWaypost } from "waypost";
        const waypost = await createWaypost({ nodes: "http://a.test", ping: "off", data: "data" }, { fetch });
        await waypost.close();
        // @ts-expect-error
        export const wrong = () => createWaypost({ mode: "mirror" });`;
      writeFileSync(join(project, "typed.ts"), program);
      await succeed(
        [join(ROOT, "node_modules/.bin/tsc"), "--noEmit", "--strict", "--module", "nodenext", "typed.ts"],
        project,
      );
      // With a data folder, this starts the counting thread from the bundle.
      for (const runtime of [BUN, DENO]) await succeed([...runtime, "typed.ts"], project);
    },
    SLOW,
  );

  containerTest("from npm pack, installed globally: the command works, and makes a service", async () => {
    const prefix = await installGlobally(await pack());
    await expectMainJob(join(prefix, "bin/waypost"));
    const server = await startContainer({}, { binds: [`${prefix}:/opt/npm`] });
    server.ok("ln -s /opt/npm/bin/waypost /usr/local/bin/waypost");
    expect(server.ok("waypost install --ping off --nodes http://127.0.0.1:9001")).toContain("/usr/local/lib/waypost/");
    expect(server.ok("readlink /usr/local/bin/waypost")).toBe("/opt/npm/bin/waypost\n");
    expect(server.ok("curl -s http://127.0.0.1:7070/ping")).toBe("pong");
  });

  testWith("git")(
    "from a git URL: the command works, and the library is built",
    async () => {
      const repository = folder();
      const files = await succeed(["git", "ls-files", "--cached", "--others", "--exclude-standard"], ROOT);
      for (const file of files.split("\n").filter((name) => name && existsSync(join(ROOT, name)))) {
        cpSync(join(ROOT, file), join(repository, file));
      }
      const commit = "git -c user.name=test -c user.email=test@example.org commit -qm test";
      await succeed(["sh", "-c", `git init -q && git add -A && ${commit}`], repository);
      // A global install is the hard case: see src/npm/prepare.sh.
      const prefix = await installGlobally(`git+file://${repository}`);
      await expectMainJob(join(prefix, "bin/waypost"));
      expect(existsSync(join(prefix, "lib/node_modules/waypost/dist/library/index.js"))).toBe(true);
    },
    SLOW,
  );

  test(
    "a named target is built with its checksum, and an unknown one is refused",
    async () => {
      await succeed([...BUN, "build.ts", `linux-${process.arch}`], ROOT);
      const checked = await succeed(["sha256sum", "--check", "SHA256SUMS"], join(ROOT, "dist"));
      expect(checked).toContain(`waypost-linux-${process.arch}: OK`);
      await expectMainJob(join(ROOT, `dist/waypost-linux-${process.arch}`));
      await expect(succeed([...BUN, "build.ts", "amiga"], ROOT)).rejects.toThrow("choose from linux-x64, linux-arm64");
    },
    SLOW,
  );

  testUnless(process.getuid() !== 0 && "a chroot needs root")(
    "the image's files alone serve with the compose file's variables",
    async () => {
      const [root, mirror, stats, port] = [folder(), await startMirror(), await startServer(), await freePort()];
      await succeed(["sh", "-c", 'chmod 755 "$1" && config/image-root.sh "$0" "$1"', BINARY, root], ROOT);
      // An engine adds this file, and mounts the config.
      writeFileSync(join(root, "etc/hosts"), "127.0.0.1 localhost\n");
      const server = `http://localhost:${mirror.port}`;
      writeFileSync(join(root, "srv/rlb.yml"), `services: { podcast: [{ server: "${server}", ping: /ping }] }`);
      const shell = {
        PORT: String(port),
        WAYPOST_API_PORT: String(await freePort()),
        STATS: stats.url,
        REFRESH: "50ms",
      };
      const { environment } = parse(readFileSync(join(ROOT, "config/compose.yml"), "utf8")).services.waypost;
      const env = { WAYPOST_HOST: "127.0.0.1" };
      for (const [name, value] of Object.entries(environment)) {
        env[name] = value.replace(/\$\{(\w+):-(.*?)}/, (_, variable, otherwise) => shell[variable] ?? otherwise);
      }
      const [, uid, gid] = /^USER (\d+):(\d+)/m.exec(readFileSync(join(ROOT, "config/Dockerfile"), "utf8"));
      const inside = [
        "unshare",
        "--root",
        root,
        "--wd",
        "/srv",
        "--setuid",
        uid,
        "--setgid",
        gid,
        "/usr/local/bin/waypost",
      ];
      const waypost = startProgram(inside, { env });
      await waypost.logged(/node is up/);
      const response = await getFrom(port, "/api/v1/jump/podcast?url=/a.mp3");
      expect(response.headers.get("location")).toBe(`${server}/a.mp3`);
      await until(() => stats.requests.length === 1 && mirror.pings().length > 3);
      expect(await startProgram([...inside, "ping"], { env }).exited).toBe(0);

      const moved = await startMirror();
      const reloadWith = async (text) => {
        writeFileSync(join(root, "srv/rlb.yml"), text);
        const reload = startProgram([...inside, "reload"], { env });
        return [await reload.exited, reload.output];
      };
      expect(await reloadWith("services: [")).toEqual([1, expect.stringContaining("rlb.yml:1")]);
      expect(await reloadWith(`services: { podcast: [{ server: "${moved.url}", ping: /ping }] }`)).toEqual([
        0,
        "Waypost is reloaded.\n",
      ]);
      const where = async () => (await getFrom(port, "/api/v1/jump/podcast?url=/a.mp3")).headers.get("location");
      await until(async () => (await where()) === `${moved.url}/a.mp3`);
      expect(await waypost.stop()).toBe(0);
      expect(await startProgram([...inside, "ping"], { env }).exited).toBe(1);

      const proxy = startProgram([...inside, "--mode", "proxy", "--queue-upfront"], { env });
      await proxy.logged(/(?<!API )listening/);
      expect((await getFrom(port, "/orders", { method: "POST", body: "1" })).status).toBe(202);
      await until(() => moved.requests.some(({ url }) => url === "/orders"));
    },
  );
});
