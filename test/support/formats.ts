// What released binaries stored. Never write these files again: a new format gets new ones.
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { gunzipSync } from "node:zlib";
import { folder } from "./cleanup.ts";

const FORMATS = join(import.meta.dirname, "../formats");

export function releasedFile(name) {
  return gunzipSync(readFileSync(join(FORMATS, `${name}.gz`)));
}

/** A copy of a `--data` folder. */
export function releasedData(version) {
  const names = readdirSync(join(FORMATS, String(version))).map((name) => basename(name, ".gz"));
  return folder(Object.fromEntries(names.map((name) => [name, releasedFile(`${version}/${name}`)])));
}

/** A copy of a folder that is kept as an archive. */
export function releasedFolder(name) {
  const cwd = folder();
  execFileSync("tar", ["-x", "--no-same-owner"], { cwd, input: releasedFile(`${name}.tar`) });
  return cwd;
}

/** A copy of a nats-server's store: a proxy's queue under the default prefix, and a replicator's under `replicas`. */
export function releasedNatsStore(version) {
  return releasedFolder(`nats-${version}`);
}
