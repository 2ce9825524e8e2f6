import { afterEach, expect, test } from "bun:test";
import { join } from "node:path";
import { runFile } from "../runner/file.ts";
import { portsOfWorker } from "../runner/ports.ts";
import { cleanUp, folder } from "../support/cleanup.ts";
import { ROOT } from "../support/waypost.ts";

afterEach(cleanUp);

const run = (text) => runFile({ path: join(folder({ "a.test.ts": text }), "a.test.ts") }, portsOfWorker(0, 1));

test("the runner counts passes, and names each failure and each skip with its reason", async () => {
  const result = await run(`import { expect, test } from "bun:test";
    import { describeUnless, testUnless } from "${ROOT}/test/support/programs.ts";
    testUnless(false)("good", () => {});
    test("<bad>", () => expect("seen").toBe("wanted"));
    testUnless("no disk")("one", () => {});
    describeUnless("not root")("group", () => test("two", () => {}));`);
  expect(result).toMatchObject({ passed: 1, failed: ["<bad>"], output: expect.stringContaining("wanted") });
  expect(result.skipped).toEqual(["one (no disk)", expect.stringMatching(/^group \(not root\).*two$/)]);
});

test.each(['import "./gone.ts";', 'process.kill(process.pid, "SIGKILL");'])("a file with %s fails", async (text) => {
  expect((await run(text)).failed).toHaveLength(1);
});
