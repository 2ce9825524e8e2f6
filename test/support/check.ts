import { expect } from "bun:test";
import { folder } from "./cleanup.ts";
import { runWaypost } from "./waypost.ts";

/**
 * Runs `waypost check` in a folder that holds `files`. `values` and `sources` are by file key; `services` has the lines
 * under each service; `problems` has the errors and warnings; `summary` is the text before the listing.
 */
export async function check({ args = [], env = {}, files = {}, ...options } = {}) {
  const { code, stdout, stderr } = await runWaypost(["check", ...args], { env, cwd: folder(files), ...options });
  const [summary, listing = ""] = stdout.split("Every option, with its value and source:\n\n");
  const [first, ...blocks] = listing.split("\n\n").map((block) => block.split("\n"));
  const rows = first.filter(Boolean).map((line) => line.split(/ {2,}/));
  const services = blocks
    .filter(([title]) => title.startsWith("service "))
    .map(([title, ...lines]) => [title.slice("service ".length), lines.map((line) => line.trim().replace(/ +/g, " "))]);
  return {
    code,
    summary: summary.replace(/ +/g, " "),
    output: stdout + stderr,
    values: Object.fromEntries(rows.map(([key, value]) => [key, value])),
    sources: Object.fromEntries(rows.map(([key, , source]) => [key, source])),
    services: Object.fromEntries(services),
    problems: stderr
      .split("\n")
      .filter(Boolean)
      .map((line) => line.replace(/^waypost: /, "")),
  };
}

/** The same, for settings that must pass with no warning. */
export async function checkClean(options) {
  const result = await check(options);
  expect([result.problems, result.code]).toEqual([[], 0]);
  return result;
}

/** The same, for settings that must be refused with exactly these lines, each given by its start or as a pattern. */
export async function checkRefused(options, ...lines) {
  const result = await check(options);
  const seen = result.problems.map((problem, index) => {
    const line = lines[index];
    return line && (line instanceof RegExp ? line.test(problem) : problem.startsWith(line)) ? line : problem;
  });
  expect([seen, result.code]).toEqual([lines, 1]);
  return result;
}
