import { spawn } from "node:child_process";
import { join } from "node:path";
import { defer, folder } from "./cleanup.ts";
import { until } from "./wait.ts";

export const ROOT = join(import.meta.dirname, "../..");
/** TEST_BINARY names another build, such as an earlier release, to see a test or a soak scenario fail on it. */
export const BINARY = process.env.TEST_BINARY ?? join(ROOT, "dist/waypost");
export const onDeno = process.env.TEST_RUNTIME === "deno";

export const COMMAND = onDeno
  ? [join(ROOT, "node_modules/deno/deno"), "run", "-A", join(ROOT, "src/main.ts")]
  : [BINARY];

/** Starts Waypost in an empty folder, with no variables but `env`. `prefix` is a program to run it under. */
export function spawnWaypost(args = [], { env = {}, cwd = folder(), prefix = [], command = COMMAND } = {}) {
  const [program, ...leading] = [...prefix, ...command];
  const { PATH, HOME } = process.env;
  const child = spawn(program, [...leading, ...args], {
    cwd,
    env: { PATH, HOME, NO_COLOR: "1", DENO_NO_UPDATE_CHECK: "1", ...env },
    stdio: ["ignore", "pipe", "pipe"],
  });
  const running = {
    pid: child.pid,
    cwd,
    stdout: "",
    stderr: "",
    /** The exit code, or the name of the signal that ended it. */
    code: undefined,
    signal: (name) => child.kill(name),
    stop(signal = "SIGTERM") {
      child.kill(signal);
      return running.exited;
    },
    /** Waits until the log matches, and gives the match. */
    logged: (pattern) =>
      until(
        () => pattern.exec(running.stderr),
        () => `${pattern} in:\n${running.stderr}`,
      ),
  };
  for (const name of ["stdout", "stderr"]) {
    child[name].setEncoding("utf8").on("data", (text) => {
      running[name] += text;
    });
  }
  running.exited = new Promise((resolve, reject) => {
    child.on("error", reject).on("close", (code, signal) => {
      running.code = code ?? signal;
      resolve(running.code);
    });
  });
  defer(() => running.stop("SIGKILL"));
  return running;
}

/** Runs a command to its end. */
export async function runWaypost(args, options) {
  const running = spawnWaypost(args, options);
  await running.exited;
  return running;
}

/**
 * Starts the server and waits until it listens: on a free loopback port, unless `args` name one or `ownPort` says that
 * the file or the variables do. `get` and `api` fetch from the public and the admin listener, following no redirect.
 */
export async function startWaypost(args = [], { ownPort = false, ...options } = {}) {
  const host = args.includes("--host") ? [] : ["--host", "127.0.0.1"];
  const port = ownPort || args.includes("--port") ? [] : ["--port", "0"];
  const running = spawnWaypost([...args, ...host, ...port], options);
  const portAfter = (message) =>
    Number(new RegExp(`${message}\\W+address\\W+\\S*?:(\\d+)[\\s"]`).exec(running.stderr)?.[1]);
  await until(
    () => running.code !== undefined || portAfter("(?<!API )listening"),
    () => `Waypost to listen:\n${running.stderr}`,
  );
  if (running.code !== undefined) throw new Error(`Waypost exited with ${running.code}:\n${running.stderr}`);
  running.port = portAfter("(?<!API )listening");
  running.apiPort = portAfter("admin API listening");
  running.url = `http://127.0.0.1:${running.port}`;
  running.apiUrl = `http://127.0.0.1:${running.apiPort}`;
  running.get = (path, init) => fetch(running.url + path, { redirect: "manual", proxy: false, ...init });
  running.api = (path, init) => fetch(running.apiUrl + path, { redirect: "manual", proxy: false, ...init });
  return running;
}
