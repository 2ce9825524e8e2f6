import { existsSync, lstatSync } from "node:fs";
import { dirname, join } from "node:path";
import process from "node:process";
import { OperatorError } from "../../base/errors.ts";
import { PRIVATE_PROGRAM, PROGRAM } from "../../server/service-layout.ts";
import { putCopy, putFolder } from "./put-file.ts";
import { must } from "./system.ts";

/**
 * Where install copies the executable, since the service cannot see a home folder. A symlink there, such as npm's, is
 * kept.
 */
export function programPath(): string {
  return lstatSync(PROGRAM, { throwIfNoEntry: false })?.isSymbolicLink() ? PRIVATE_PROGRAM : PROGRAM;
}

/** The path of the running executable. The npm package runs from source, so there one is compiled first. */
export function ownExecutable(): string {
  if (process.argv[1]?.startsWith("/$bunfs/")) return process.execPath;
  if (process.versions.bun === undefined) {
    throw new OperatorError("a service runs the compiled executable; use npm run build, then dist/waypost install");
  }
  const root = join(import.meta.dirname, "../../..");
  must(process.execPath, "--no-env-file", "--config=/dev/null", "--no-install", join(root, "build.ts"));
  return join(root, "dist/waypost");
}

export function putProgram(source: string, path: string): void {
  if (!existsSync(dirname(path))) putFolder(dirname(path), 0o755);
  putCopy(path, source, 0o755);
}
