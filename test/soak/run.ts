// npm run soak -- [--short] [--seed N] [SCENARIO…]. docs/soak.md has the method.
import { join } from "node:path";
import { parseArgs } from "node:util";

const SCENARIOS = [
  "kills",
  "uploads",
  "full-disk",
  "unwritable",
  "descriptors",
  "mirrors",
  "fleet",
  "distinct",
  "connections",
  "scale",
  "fuzz",
];

function refuse(reason) {
  console.error(`${reason}\nusage: npm run soak -- [--short] [--seed N] [${SCENARIOS.join("|")}]…`);
  process.exit(2);
}

function readArguments() {
  const options = { short: { type: "boolean", default: false }, seed: { type: "string", default: "1" } };
  try {
    return parseArgs({ options, allowPositionals: true });
  } catch (error) {
    refuse(error.message);
  }
}

const { values, positionals } = readArguments();
if (!/^\d{1,9}$/.test(values.seed)) refuse(`the seed must be a whole number, not ${values.seed}`);
for (const name of positionals) if (!SCENARIOS.includes(name)) refuse(`there is no scenario ${name}`);

const waiting = [...(positionals.length > 0 ? positionals : SCENARIOS)];
const running = new Set();
const totals = { passed: 0, failed: 0, skipped: 0 };

for (const signal of ["SIGINT", "SIGTERM"]) {
  process.once(signal, () => {
    waiting.length = 0;
    for (const child of running) child.kill();
  });
}

async function runWaiting() {
  for (let name = waiting.shift(); name; name = waiting.shift()) {
    const plan = JSON.stringify({ seed: Number(values.seed), short: values.short });
    const child = Bun.spawn([process.execPath, join(import.meta.dirname, "one.ts"), name, plan], { stderr: "inherit" });
    running.add(child);
    const { outcome, seconds, lines } = await child.stdout
      .json()
      .catch(() => ({ outcome: "failed", seconds: "?", lines: ["FAULT it ended with no result"] }));
    running.delete(child);
    totals[outcome]++;
    console.log([`${name}: ${outcome} in ${seconds} s`, ...lines].join("\n  "));
  }
}

// Short scenarios mostly wait, so they can overlap.
await Promise.all(Array.from({ length: values.short ? 3 : 1 }, runWaiting));
const summary = Object.entries(totals).map(([outcome, count]) => `${count} ${outcome}`);
console.log(`${summary.join(", ")} (${values.short ? "short" : "long"} form, seed ${values.seed})`);
process.exit(totals.failed > 0 ? 1 : 0);
