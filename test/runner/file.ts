// Runs one test file in a process of its own, and reads the outcome from its JUnit report.
import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DomUtils, parseDocument } from "htmlparser2";

export function titleOf({ path, runtime }) {
  return path.replace(/^test\/|\.test\.ts$/g, "") + (runtime ? ` (${runtime})` : "");
}

function readReport(path) {
  const report = parseDocument(existsSync(path) ? readFileSync(path, "utf8") : "", { xmlMode: true });
  const cases = DomUtils.getElementsByTagName("testcase", report);
  const namesWith = (...tags) =>
    cases.filter(({ children }) => children.some(({ name }) => tags.includes(name))).map(({ attribs }) => attribs.name);
  const [failed, skipped] = [namesWith("failure", "error"), namesWith("skipped")];
  return { passed: cases.length - failed.length - skipped.length, failed, skipped };
}

/** The binary's run finds the programs in TEST_BINARY_PROGRAMS first, so that one run of the suite covers two versions of them. */
function pathFor(runtime) {
  const { PATH, TEST_BINARY_PROGRAMS } = process.env;
  return runtime === "binary" && TEST_BINARY_PROGRAMS ? `${TEST_BINARY_PROGRAMS}:${PATH}` : PATH;
}

export async function runFile({ path, runtime }, ports) {
  const scratch = mkdtempSync(join(tmpdir(), "waypost-report-"));
  const report = join(scratch, "junit.xml");
  const reporter = ["--reporter=junit", "--reporter-junit-suites=flat", `--reporter-outfile=${report}`];
  const started = performance.now();
  try {
    const file = path.startsWith("/") ? path : `./${path}`;
    const child = Bun.spawn([process.execPath, "test", "--timeout=60000", "--only-failures", ...reporter, file], {
      env: {
        ...process.env,
        PATH: pathFor(runtime),
        TEST_RUNTIME: runtime ?? "binary",
        TEST_PORTS: JSON.stringify(ports),
      },
      stdout: "pipe",
      stderr: "pipe",
    });
    const [stdout, stderr, code] = await Promise.all([child.stdout.text(), child.stderr.text(), child.exited]);
    const outcome = readReport(report);
    if (code !== 0 && outcome.failed.length === 0) outcome.failed.push(`an error outside any test (exit code ${code})`);
    return { path, runtime, ...outcome, output: stdout + stderr, seconds: (performance.now() - started) / 1000 };
  } finally {
    rmSync(scratch, { recursive: true });
  }
}
