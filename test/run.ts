// Runs the unit tests once and the black-box suite on both runtimes, several files at a time, the longest first.
// Arguments narrow it to matching file names. --record saves how long each file took, which orders later runs.
// TEST_JOBS sets how many files run at once, and TEST_RUNTIME keeps one runtime.
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { runFile, titleOf } from "./runner/file.ts";
import { portsOfWorker } from "./runner/ports.ts";

const DURATIONS = "test/runner/durations.json";
const QUIET_MS = 20_000;
const SLOWEST_SHOWN = 10;
const MOST_WORKERS = 8;

const args = process.argv.slice(2);
const filters = args.filter((arg) => arg !== "--record");
const runtimes = process.env.TEST_RUNTIME ? [process.env.TEST_RUNTIME] : ["binary", "deno"];
const durations = JSON.parse(readFileSync(DURATIONS, "utf8"));
// Most black-box tests wait more than they compute. More than two to a core would make their time-outs unreliable.
const workers = Number(process.env.TEST_JOBS || Math.min(2 * availableParallelism(), MOST_WORKERS));
if (!(Number.isInteger(workers) && workers >= 1 && workers <= MOST_WORKERS)) {
  console.error(`TEST_JOBS: expected a whole number from 1 to ${MOST_WORKERS}`);
  process.exit(1);
}

function jobsIn(folder, runtimes) {
  return readdirSync(`test/${folder}`, { recursive: true, encoding: "utf8" })
    .map((name) => `test/${folder}/${name}`)
    .filter((path) => path.endsWith(".test.ts"))
    .filter((path) => filters.length === 0 || filters.some((part) => `./${path}`.includes(part)))
    .sort()
    .flatMap((path) => runtimes.map((runtime) => ({ path, runtime })));
}

// A file that was never timed is judged by its size; a black-box test starts programs, so takes far longer for it.
const expected = ({ path, runtime }) => durations[path] ?? statSync(path).size / (runtime ? 500 : 5000);
const waiting = [...jobsIn("blackbox", runtimes), ...jobsIn("unit", [undefined])].sort(
  (a, b) => expected(b) - expected(a),
);
const total = waiting.length;
const running = new Set();
const results = [];
const started = performance.now();
const elapsed = () => new Date(performance.now() - started).toISOString().slice(14, 19);
const stillRunning = setInterval(
  () => console.log(`${elapsed()} still running: ${[...running].map(titleOf).join(", ")}`),
  QUIET_MS,
);

function show(result) {
  const { passed, failed, skipped, seconds, output } = result;
  const verdict = failed.length > 0 ? `${failed.length} FAILED, ` : "";
  const summary = `${verdict}${passed} passed in ${seconds.toFixed(1)} s`;
  console.log(`${elapsed()} [${results.length}/${total}] ${titleOf(result)}: ${summary}`);
  for (const name of skipped) console.log(`      skipped: ${name}`);
  if (failed.length > 0) console.log(output);
  stillRunning.refresh();
}

async function work(worker) {
  for (let job = waiting.shift(); job; job = waiting.shift()) {
    running.add(job);
    const result = await runFile(job, portsOfWorker(worker, workers));
    running.delete(job);
    results.push(result);
    show(result);
  }
}

function list(title, lines) {
  if (lines.length > 0) console.log(`\n${title}\n${lines.map((line) => `  ${line}`).join("\n")}`);
}

console.log(`Running ${total} test files, ${workers} at a time.`);
await Promise.all(Array.from({ length: workers }, (_, worker) => work(worker)));
clearInterval(stillRunning);

results.sort((a, b) => b.seconds - a.seconds);
const named = (key) => results.flatMap((result) => result[key].map((name) => `${titleOf(result)}: ${name}`)).sort();
const [failed, skipped] = [named("failed"), named("skipped")];
const passed = results.reduce((sum, result) => sum + result.passed, 0);
list(
  "Slowest files",
  results.slice(0, SLOWEST_SHOWN).map((result) => `${result.seconds.toFixed(0).padStart(4)} s  ${titleOf(result)}`),
);
list("Skipped", skipped);
list("Failed", failed);
console.log(`\n${passed} passed, ${failed.length} failed, ${skipped.length} skipped, in ${elapsed()}`);

if (args.includes("--record")) {
  // Shortest first, so that the slower runtime's figure stays.
  for (const { path, seconds } of results.toReversed()) durations[path] = Math.ceil(seconds);
  writeFileSync(DURATIONS, `${JSON.stringify(durations, Object.keys(durations).sort(), 2)}\n`);
}
process.exit(failed.length > 0 || passed === 0 ? 1 : 0);
