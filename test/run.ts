// Runs the unit tests once and the black-box suite on both runtimes. Arguments narrow it to matching file names.
import { readdirSync } from "node:fs";

const filters = process.argv.slice(2);

function filesIn(folder) {
  return readdirSync(folder, { recursive: true, encoding: "utf8" })
    .map((name) => `./${folder}/${name}`)
    .filter(
      (path) => path.endsWith(".test.ts") && (filters.length === 0 || filters.some((part) => path.includes(part))),
    )
    .sort();
}

async function runSuite(title, folder, runtime) {
  const files = filesIn(folder);
  if (files.length === 0) return { pass: 0, fail: 0, skip: 0 };
  const child = Bun.spawn([process.execPath, "test", "--timeout=60000", ...files], {
    env: { ...process.env, TEST_RUNTIME: runtime },
    stdout: "pipe",
    stderr: "pipe",
  });
  const [out, report, code] = await Promise.all([child.stdout.text(), child.stderr.text(), child.exited]);
  console.log(`\n== ${title}\n${out}${report.replace(/^\(pass\).*\n/gm, "").replace(/\n{2,}/g, "\n")}`);
  const count = (word) => Number(new RegExp(`^ *(\\d+) ${word}$`, "m").exec(report)?.[1] ?? 0);
  return { pass: count("pass"), fail: Math.max(count("fail"), code === 0 ? 0 : 1), skip: count("skip") };
}

const results = [
  await runSuite("unit tests", "test/unit", "binary"),
  ...(await Promise.all([
    runSuite("black-box suite on the binary", "test/blackbox", "binary"),
    runSuite("black-box suite on Deno", "test/blackbox", "deno"),
  ])),
];
const total = (key) => results.reduce((sum, result) => sum + result[key], 0);
console.log(`${total("pass")} passed, ${total("fail")} failed, ${total("skip")} skipped`);
process.exit(total("fail") > 0 || total("pass") === 0 ? 1 : 0);
