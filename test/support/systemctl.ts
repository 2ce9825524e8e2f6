// Stands in for systemctl inside a sandbox. It notes each call, and runs the installed unit's commands as its user,
// with its variables as systemd's own parser reads them. It applies none of the unit's hardening.
import { CString, dlopen, ptr, read } from "bun:ffi";
import { spawn, spawnSync } from "node:child_process";
import { appendFileSync, existsSync, openSync, readFileSync, rmSync, writeFileSync } from "node:fs";

const args = process.argv.slice(2);
const [PID_FILE, JOURNAL] = ["/run/waypost.pid", "/run/journal"];
appendFileSync("/run/systemctl.log", `${args.join(" ")}\n`);

function values(key, unit = "waypost.service") {
  const text = readFileSync(`/etc/systemd/system/${unit}`, "utf8");
  return [...text.matchAll(new RegExp(`^${key}=(.*)`, "gm"))].map(([, value]) => value);
}

function environment() {
  const [library] = /\/\S+libsystemd-shared\S+/.exec(spawnSync("ldd", [Bun.which("systemd-analyze")]).stdout);
  const { symbols } = dlopen(library, { load_env_file: { args: ["ptr", "ptr", "ptr"], returns: "i32" } });
  const env = { PATH: "/usr/local/bin:/usr/bin:/bin" };
  for (const file of values("EnvironmentFile")) {
    const list = new BigUint64Array(1);
    const code = symbols.load_env_file(null, Buffer.from(`${file.replace(/^-/, "")}\0`), ptr(list));
    if (code < 0 && !file.startsWith("-")) throw new Error(`cannot read ${file}`);
    for (let offset = 0; list[0] && read.ptr(Number(list[0]), offset); offset += 8) {
      const [, name, value] = /^(\w+)=(.*)$/s.exec(new CString(read.ptr(Number(list[0]), offset)).toString());
      env[name] = value;
    }
  }
  return env;
}

function mainPid() {
  const pid = existsSync(PID_FILE) && readFileSync(PID_FILE, "utf8");
  try {
    return /\) [^Z]/.test(readFileSync(`/proc/${pid}/stat`, "utf8")) ? Number(pid) : undefined;
  } catch {
    return undefined;
  }
}

function launch(line, how = spawnSync) {
  const [, prefix, command] = /^([-+]*)(.*)/.exec(line);
  const words = command.match(/"[^"]*"|\S+/g).map((word) => word.replace(/^"|"$/g, ""));
  const [user] = values("User");
  const right = `-all,+${values("AmbientCapabilities")[0].replace("CAP_", "").toLowerCase()}`;
  const asUser = `setpriv --reuid ${user} --regid ${user} --clear-groups --no-new-privs --inh-caps ${right} --ambient-caps ${right}`;
  const [program, ...rest] = prefix.includes("+") ? words : [...asUser.split(" "), ...words];
  const journal = openSync(JOURNAL, "a");
  const options = {
    cwd: values("WorkingDirectory")[0],
    env: { ...environment(), MAINPID: mainPid() },
    stdio: ["ignore", journal, journal],
  };
  const child = how(program, rest, options);
  if (child.status && !prefix.includes("-")) process.exit(1);
  return child;
}

function start() {
  if (mainPid()) return;
  spawnSync("install", ["-d", "-m", "700", "-o", values("User")[0], `/var/lib/${values("StateDirectory")[0]}`]);
  for (const line of values("ExecStartPre")) launch(line);
  writeFileSync(PID_FILE, String(launch(values("ExecStart")[0], spawn).pid));
}

async function stop() {
  if (mainPid()) process.kill(mainPid());
  while (mainPid()) await Bun.sleep(10);
  rmSync(PID_FILE, { force: true });
}

const verb = args.at(-1) === "waypost.service" ? args[0] : "";
if (["stop", "restart", "disable"].includes(verb)) await stop();
if (["start", "restart"].includes(verb)) start();
if (verb === "reload") for (const line of values("ExecReload")) launch(line);
if (args.join(" ") === "start waypost-files.service") launch(`+${values("ExecStart", args[1])[0]}`);
process.exit(["is-active", "status"].includes(verb) && !mainPid() ? 3 : 0);
