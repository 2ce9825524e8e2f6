import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const pending = [];

export function defer(action) {
  pending.push(action);
}

/** Undoes, newest first, all that the helpers started. Each test file calls `afterEach(cleanUp)`. */
export async function cleanUp() {
  while (pending.length > 0) await pending.pop()();
}

/** A temporary folder holding the given files. */
export function folder(files = {}) {
  const path = mkdtempSync(join(tmpdir(), "waypost-"));
  defer(() => rmSync(path, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) writeFileSync(join(path, name), content);
  return path;
}
