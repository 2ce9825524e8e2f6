// What the tests under systemd need and is slow to make. It is kept between runs, in the user's cache folder.
import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { ROOT } from "./waypost.ts";

const CACHE = join(process.env.XDG_CACHE_HOME ?? join(homedir(), ".cache"), "waypost-tests");
export const APT_SOURCES = ["/etc/apt/sources.list.d/debian.sources", "/etc/apt/sources.list"].find(existsSync);
/** The commit of the last release. */
export const RELEASE = "8f2ab50";

/**
 * Gives the path of what `script` makes as `result` in an empty folder, with `args` as its arguments. Only a whole
 * result enters the cache, and a lock keeps two test files from making it at once.
 */
async function cached(name, script, args) {
  const path = join(CACHE, name);
  if (existsSync(path)) return path;
  mkdirSync(CACHE, { recursive: true });
  const guarded = `set -e
    [ ! -e "$0" ] || exit 0
    rm -rf --one-file-system "$0.new" && mkdir "$0.new" && cd "$0.new"
    ${script}
    mv result "$0" && rm -rf --one-file-system "$0.new"`;
  await promisify(execFile)("flock", [`${path}.lock`, "sh", "-c", guarded, path, ...args]);
  return path;
}

/** The root folder of a small Debian with systemd, of this machine's own release and from its own package sources. */
export function debianRoot() {
  const [, suite] = /^VERSION_CODENAME=(.*)/m.exec(readFileSync("/etc/os-release", "utf8"));
  const options = [
    "--variant=essential",
    "--include=systemd,systemd-sysv,dbus,curl,passwd",
    "--dpkgopt=force-unsafe-io",
    '--customize-hook=echo "127.0.0.1 localhost" >"$1/etc/hosts"',
  ];
  const digest = createHash("sha256").update(options.join()).digest("hex").slice(0, 8);
  // In a mount namespace of its own, so that a run that is cut short leaves nothing mounted.
  const script = 'unshare --mount mmdebstrap --quiet "$@"';
  return cached(`${suite}-${digest}`, script, [...options, suite, "result", APT_SOURCES]);
}

/** The last release's executable, built from the repository's history with the packages of its own lock file. */
export function releasedBinary() {
  const script = `git -C "$1" archive ${RELEASE} | tar -x
    npm ci --omit=dev --omit=optional --ignore-scripts --prefer-offline --no-audit --no-fund
    "$2" build.ts
    mv dist/waypost result`;
  return cached(`waypost-${RELEASE}`, script, [ROOT, process.execPath]);
}
