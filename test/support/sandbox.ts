import { spawn, spawnSync } from "node:child_process";
import { chmodSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { defer, folder } from "./cleanup.ts";
import { until } from "./wait.ts";
import { BINARY } from "./waypost.ts";

export const HOME = "/home/operator";
export const mayMakeSandbox = spawnSync("unshare", ["--mount", "--net", "true"]).status === 0;

/**
 * A server to install on: private mount and network namespaces, in which the system's folders are throwaway overlays
 * and systemctl is a stand-in. `files` go in a home folder that only root can enter, beside a copy of the binary.
 */
export async function startSandbox(files = {}) {
  const stand = `#!/bin/sh\nexec '${process.execPath}' '${join(import.meta.dirname, "systemctl.ts")}' "$@"\n`;
  const scratch = folder({ systemctl: stand, journalctl: "#!/bin/sh\nexec tail -n 8 /run/journal\n" });
  for (const name of ["systemctl", "journalctl"]) chmodSync(join(scratch, name), 0o755);
  const script = `set -e
    for path in /etc /usr/local /var /srv /home; do
      mkdir -p "$0/upper$path" "$0/work$path"
      mount -t overlay overlay -o "lowerdir=$path,upperdir=$0/upper$path,workdir=$0/work$path" $path
    done
    mount -t tmpfs -o mode=755 tmpfs /run
    mkdir -p /run/systemd/system
    install -d -m 700 ${HOME}
    cp "$1" ${HOME}/waypost
    ip link set lo up
    touch "$0/ready"
    exec sleep 300`;
  const holder = spawn("unshare", ["--mount", "--net", "sh", "-c", script, scratch, BINARY], {
    env: { PATH: `${process.env.PATH}:/usr/sbin:/sbin` },
    stdio: ["ignore", "ignore", "inherit"],
  });
  const exited = new Promise((resolve) => holder.on("close", resolve));
  defer(() => holder.kill("SIGKILL") && exited);
  await until(() => existsSync(join(scratch, "ready")));

  const path = (name) => join(`/proc/${holder.pid}/root`, name.startsWith("/") ? name : join(HOME, name));
  const sandbox = {
    path,
    has: (name) => existsSync(path(name)),
    read: (name) => readFileSync(path(name), "utf8"),
    write(name, content) {
      mkdirSync(dirname(path(name)), { recursive: true });
      writeFileSync(path(name), content, { mode: 0o600 });
    },
    /** `command` is a line for the shell, or a list of words. */
    run(command, env = {}) {
      const words = Array.isArray(command) ? command : ["sh", "-c", command];
      const enter = ["--target", String(holder.pid), "--mount", "--net", "env", "-C", HOME];
      const { status, stdout, stderr } = spawnSync("nsenter", [...enter, ...words], {
        env: { PATH: `${scratch}:/usr/local/bin:/usr/bin:/bin`, ...env },
        encoding: "utf8",
      });
      return { code: status, stdout, stderr };
    },
    /** The same for a command that must succeed. Gives its standard output. */
    ok(command, env) {
      const { code, stdout, stderr } = sandbox.run(command, env);
      if (code === 0) return stdout;
      const journal = sandbox.has("/run/journal") ? sandbox.read("/run/journal") : "";
      throw new Error(`${command} exited with ${code}:\n${stdout}${stderr}${journal}`);
    },
  };
  defer(() => sandbox.run("systemctl stop waypost.service"));
  for (const [name, content] of Object.entries(files)) sandbox.write(name, content);
  return sandbox;
}
