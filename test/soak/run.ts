// npm run soak -- [--short] [--seed N] [SCENARIO…]. docs/soak.md has the method.
import { parseArgs } from "node:util";
import { cleanUp } from "../support/cleanup.ts";
import { runTrial } from "./trial.ts";

const SCENARIOS = [
  "kills",
  "full-disk",
  "unwritable",
  "descriptors",
  "mirrors",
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
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => cleanUp().finally(() => process.exit(130)));

const totals = { passed: 0, failed: 0, skipped: 0 };
for (const name of positionals.length > 0 ? positionals : SCENARIOS) {
  const scenario = await import(`./scenarios/${name}.ts`);
  const { outcome, seconds, lines } = await runTrial(scenario, { seed: Number(values.seed), short: values.short });
  totals[outcome]++;
  console.log([`${name}: ${outcome} in ${seconds} s`, ...lines].join("\n  "));
}
const summary = Object.entries(totals).map(([outcome, count]) => `${count} ${outcome}`);
console.log(`${summary.join(", ")} (${values.short ? "short" : "long"} form, seed ${values.seed})`);
process.exit(totals.failed > 0 ? 1 : 0);
