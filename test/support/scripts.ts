import { spawn } from "node:child_process";
import { join } from "node:path";
import { defer, folder } from "./cleanup.ts";
import { until } from "./wait.ts";
import { ROOT } from "./waypost.ts";

export const BUN = [process.execPath];
export const DENO = [join(ROOT, "node_modules/deno/deno"), "run", "-A"];

/** Starts any program, with no variables but `env`. `output` is all that it has written. */
export function startProgram([program, ...args], { env = {}, cwd = folder() } = {}) {
  const { PATH, HOME } = process.env;
  const child = spawn(program, args, { cwd, env: { PATH, HOME, NO_COLOR: "1", DENO_NO_UPDATE_CHECK: "1", ...env } });
  const exited = new Promise((resolve, reject) => {
    child.on("error", reject).on("close", (code, signal) => resolve(code ?? signal));
  });
  const running = {
    output: "",
    exited,
    signal: (name) => child.kill(name),
    stop(signal = "SIGTERM") {
      child.kill(signal);
      return exited;
    },
    logged: (pattern) =>
      until(
        () => pattern.exec(running.output),
        () => `${pattern} in:\n${running.output}`,
      ),
  };
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (text) => {
      running.output += text;
    });
  }
  defer(() => running.stop("SIGKILL"));
  return running;
}

/** Fetches from a loopback port, following no redirect. */
export function getFrom(port, path, init = {}) {
  return fetch(`http://127.0.0.1:${port}${path}`, { redirect: "manual", proxy: false, ...init });
}
