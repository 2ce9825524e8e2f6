import { readdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { gunzipSync } from "node:zlib";
import { folder } from "./cleanup.ts";

/** A copy of a `--data` folder that a released binary wrote. Never write those again: a new format gets a new folder. */
export function releasedData(version) {
  const source = join(import.meta.dirname, "../formats", String(version));
  const files = readdirSync(source).map((name) => [
    basename(name, ".gz"),
    gunzipSync(readFileSync(join(source, name))),
  ]);
  return folder(Object.fromEntries(files));
}
