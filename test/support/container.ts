import { spawn, spawnSync } from "node:child_process";
import { accessSync, chmodSync, constants, copyFileSync, existsSync, mkdirSync, readFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { defer, folder } from "./cleanup.ts";
import { APT_SOURCES, debianRoot } from "./container-image.ts";
import { testUnless, testWith } from "./programs.ts";
import { until } from "./wait.ts";
import { BINARY, onDeno } from "./waypost.ts";

export const HOME = "/home/operator";
/** The first test on a machine also installs Debian. */
const TIMEOUT_MS = 600_000;
const PATH = "/usr/local/bin:/usr/bin:/bin";

/** The folders of this process's control group, in the hierarchies by which systemd tracks processes. */
function ownCgroups() {
  const own = readFileSync("/proc/self/cgroup", "utf8");
  return [
    ["/sys/fs/cgroup", /^0::(.*)/m],
    ["/sys/fs/cgroup/unified", /^0::(.*)/m],
    ["/sys/fs/cgroup/systemd", /:name=systemd:(.*)/],
  ].flatMap(([mount, line]) => (existsSync(`${mount}/cgroup.procs`) ? join(mount, line.exec(own)[1]) : []));
}

/** Why this machine cannot boot a container, if it cannot. */
function findObstacle() {
  if (process.platform !== "linux" || process.getuid() !== 0) return "root on Linux";
  const trial = "mount -t tmpfs tmpfs /mnt && cd /mnt && mkdir a b c && mount -t overlay -o lowerdir=a:b overlay c";
  if (spawnSync("unshare", ["--mount", "--net", "--pid", "--fork", "--mount-proc", "sh", "-c", trial]).status !== 0) {
    return "the privilege to make namespaces and mount an overlay";
  }
  try {
    accessSync(ownCgroups()[0], constants.W_OK);
  } catch {
    return "a control group that it may divide";
  }
  return APT_SOURCES ? undefined : "Debian's package sources";
}

/** `test`, for one that boots a container. It skips where that cannot be done, or for the given `reason`. */
export function containerTest(name, body, { programs = [], reason = undefined } = {}) {
  const obstacle = !onDeno && findObstacle();
  const why = onDeno ? "a service runs the binary" : obstacle ? `a container needs ${obstacle}` : reason;
  const define = why ? testUnless(why) : testWith("mmdebstrap", "systemd-nspawn", "nsenter", "openssl", ...programs);
  define(name, body, TIMEOUT_MS);
}

/** Whether `pid` is the first process of a namespace other than this one, and a systemd that takes commands. */
function hasBooted(pid) {
  try {
    const isInit = /^NSpid:.*\d\s+1$/m.test(readFileSync(`/proc/${pid}/status`, "utf8"));
    const isSystemd = readFileSync(`/proc/${pid}/comm`, "utf8") === "systemd\n";
    return isInit && isSystemd && existsSync(`/proc/${pid}/root/run/systemd/private`);
  } catch {
    return false;
  }
}

/** Boots systemd on `image` with the changes in `scratch`. Gives its process id, and a function that shuts it down. */
async function boot(image, scratch, binds) {
  // systemd-nspawn takes over the control group that it starts in, so it gets one of its own.
  const cgroups = ownCgroups().map((parent) => join(parent, basename(scratch)));
  for (const cgroup of cgroups) mkdirSync(cgroup);
  const script = `set -e
    for cgroup in $CGROUPS; do echo $$ >$cgroup/cgroup.procs; done
    mount -t tmpfs tmpfs /run
    rm -rf work && mkdir -p work root
    # Where the kernel has it, "volatile" saves each sync, and one of the whole disk at the end.
    layers="lowerdir=$0,upperdir=upper,workdir=work"
    mount -t overlay overlay -o "$layers,volatile" root || mount -t overlay overlay -o "$layers" root
    exec systemd-nspawn --boot --directory root --machine server --private-network --register=no --keep-unit \\
      --link-journal=no --resolv-conf=off --timezone=off --console=pipe --quiet "$@"`;
  const nspawn = spawn("unshare", ["--mount", "sh", "-c", script, image, ...binds.map((path) => `--bind=${path}`)], {
    cwd: scratch,
    env: { PATH: `${PATH}:/usr/sbin:/sbin`, CGROUPS: cgroups.join(" ") },
    stdio: ["ignore", "ignore", "pipe"],
  });
  let said = "";
  nspawn.stderr.on("data", (chunk) => {
    said += chunk;
  });
  const exited = new Promise((resolve) => nspawn.on("close", resolve));
  let pid;
  let halting;
  const halt = (signal) => {
    halting ??= (async () => {
      if (nspawn.exitCode === null) process.kill(signal === "SIGKILL" && pid ? pid : nspawn.pid, signal);
      await exited;
      spawnSync("find", [...cgroups, "-depth", "-type", "d", "-delete"]);
    })();
    return halting;
  };
  defer(() => halt("SIGKILL"));
  pid = await until(
    () => {
      if (nspawn.exitCode !== null) throw new Error(`the container did not boot:\n${said}`);
      const children = readFileSync(`/proc/${nspawn.pid}/task/${nspawn.pid}/children`, "utf8").match(/\d+/g) ?? [];
      return children.map(Number).find((child) => hasBooted(child));
    },
    () => `systemd to start:\n${said}`,
  );
  return { pid, shutDown: () => halt("SIGTERM") };
}

/**
 * A server to install on: Debian under its own systemd, with a private network and a throwaway file system. `files` go
 * in a home folder that only root can enter, beside a copy of `binary`. `binds` are `HOST:CONTAINER` folders.
 */
export async function startContainer(files = {}, { binary = BINARY, binds = [] } = {}) {
  const [image, scratch] = [await debianRoot(), folder()];
  let machine;
  // Every access goes through the container's namespaces, so that no link in it can lead to this machine's files.
  const enter = (words, env, input) => {
    const inside = ["env", "-C", "/", ...words];
    const options = { env: { PATH, ...env }, input, encoding: "utf8" };
    const { status, stdout, stderr } = spawnSync(
      "nsenter",
      ["--all", "--target", `${machine.pid}`, ...inside],
      options,
    );
    return { code: status, stdout, stderr };
  };
  const server = {
    /** `command` is a line for the shell, or a list of words. */
    run: (command, env, input) =>
      enter(["env", "-C", HOME, ...(Array.isArray(command) ? command : ["sh", "-c", command])], env, input),
    /** The same for a command that must succeed. Gives its standard output. */
    ok(command, env, input) {
      const { code, stdout, stderr } = server.run(command, env, input);
      if (code === 0) return stdout;
      throw new Error(`${command} exited with ${code}:\n${stdout}${stderr}${server.journal()}`);
    },
    has: (name) => server.run(["test", "-e", name]).code === 0,
    read: (name) => server.ok(["cat", name]),
    write: (name, content) =>
      server.ok(["sh", "-c", 'mkdir -p "$(dirname "$0")" && umask 077 && cat >"$0"', name], {}, content),
    upload: (path, name) => server.ok(["sh", "-c", 'cat >"$0" && chmod 755 "$0"', name], {}, readFileSync(path)),
    journal: () => enter(["journalctl", "--unit=waypost*", "--output=cat", "--no-pager"]).stdout,
    pid: () => Number(server.ok("systemctl show --value --property=MainPID waypost")),
    async reboot() {
      await machine?.shutDown();
      machine = await boot(image, scratch, binds);
      enter(["systemctl", "is-system-running", "--wait"]);
    },
  };
  // Straight into the container's layer of changes, which costs far less than a pipe into the running container.
  const home = join(scratch, "upper", HOME);
  mkdirSync(home, { recursive: true });
  for (const path of [dirname(dirname(home)), dirname(home)]) chmodSync(path, 0o755);
  chmodSync(home, 0o700);
  copyFileSync(binary, join(home, "waypost"));
  await server.reboot();
  for (const [name, content] of Object.entries(files)) server.write(name, content);
  return server;
}
