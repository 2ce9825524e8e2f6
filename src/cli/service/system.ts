import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import process from "node:process";
import { codeOf, describeFileError, OperatorError } from "../../base/errors.ts";
import { STATE_FOLDER, UNIT, UNIT_FOLDER, USER } from "../../server/service-layout.ts";
import { HEADER } from "./units.ts";

export interface Account {
  uid: number;
  gid: number;
}

export function call(program: string, ...args: string[]): { ok: boolean; output: string } {
  // After a plain `su`, PATH lacks the folders that hold useradd.
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
  const { status, stdout, stderr, error } = spawnSync(program, args, { env, encoding: "utf8" });
  if (error) throw new OperatorError(`cannot run ${program}: ${describeFileError(error)}`);
  return { ok: status === 0, output: (status === 0 ? stdout : stdout + stderr).trim() };
}

export function must(program: string, ...args: string[]): string {
  const { ok, output } = call(program, ...args);
  if (!ok) throw new OperatorError(`${program} ${args.join(" ")} failed: ${output.replaceAll("\n", " ")}`);
  return output;
}

export function hasSystemd(): boolean {
  return existsSync("/run/systemd/system");
}

export function requireSystemd(): void {
  if (hasSystemd()) return;
  throw new OperatorError(
    "systemd is not running here; in a container or under another init system, run waypost itself, which stays in " +
      "the foreground. waypost install --print shows the unit",
  );
}

export function isRoot(): boolean {
  return process.getuid?.() === 0;
}

export function requireRoot(command: string): void {
  if (isRoot()) return;
  const hint = command === "install" ? " (sudo drops variables, so give the options as flags, or use sudo -E)" : "";
  throw new OperatorError(`${command} needs root; run it again with sudo${hint}`);
}

export function readIfPresent(path: string): string | undefined {
  try {
    return readFileSync(path, "utf8");
  } catch (error) {
    if (codeOf(error) === "ENOENT") return undefined;
    throw error;
  }
}

export function isInstalled(): boolean {
  return existsSync(`${UNIT_FOLDER}/${UNIT}`);
}

export function isActive(): boolean {
  return call("systemctl", "is-active", "--quiet", UNIT).ok;
}

export function requireOwnUnit(): void {
  if (readIfPresent(`${UNIT_FOLDER}/${UNIT}`)?.startsWith(HEADER) !== false) return;
  throw new OperatorError(`${UNIT_FOLDER}/${UNIT} was not written by waypost install; move it away first`);
}

function readAccount(): Account {
  return { uid: Number(must("id", "-u", USER)), gid: Number(must("getent", "group", USER).split(":")[2]) };
}

/** Undefined until the first install. */
export function findAccount(): Account | undefined {
  return call("id", "-u", USER).ok ? readAccount() : undefined;
}

export function ensureAccount(): Account {
  if (!call("id", "-u", USER).ok) {
    const group = call("getent", "group", USER).ok ? ["--gid", USER] : ["--user-group"];
    must("useradd", "--system", ...group, "--home-dir", STATE_FOLDER, "--shell", "/usr/sbin/nologin", USER);
  }
  return readAccount();
}

/** Turns a failure of the file system into a line for the operator. */
export async function explainingFileErrors<Result>(work: () => Promise<Result>): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof Error && "path" in error && codeOf(error))) throw error;
    throw new OperatorError(`${"dest" in error ? error.dest : error.path}: ${describeFileError(error)}`);
  }
}
