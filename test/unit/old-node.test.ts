import { afterEach, expect } from "bun:test";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { cleanUp, folder } from "../support/cleanup.ts";
import { testWith } from "../support/programs.ts";
import { startProgram } from "../support/scripts.ts";
import { ROOT } from "../support/waypost.ts";

afterEach(cleanUp);

testWith("node")("on a Node that is too old, the library loads, and names the runtimes that work", async () => {
  // Node 20 lacks it anyway; a later one is made to.
  const program = `delete Map.groupBy;
    const { createWaypost } = await import("./index.js");
    createWaypost({ nodes: "http://127.0.0.1:1", ping: "off" }).catch((error) => console.log(error.message));`;
  const cwd = folder({ "package.json": '{"type":"module"}', "host.js": program });
  symlinkSync(join(ROOT, "node_modules"), join(cwd, "node_modules"));
  const entrypoints = [join(ROOT, "src/index.ts")];
  await Bun.build({ entrypoints, outdir: cwd, target: "node", packages: "external", splitting: true });
  const host = startProgram(["node", "host.js"], { cwd });
  expect(await host.exited).toBe(0);
  expect(host.output).toMatch(/^Waypost runs on Bun, Deno, or Node 24 or later\. Node [\d.]+ lacks Map\.groupBy\.$/m);
});
