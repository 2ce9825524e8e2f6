// A row is `{ name, work, metric, subject, peer, must, aim }`. With a peer, `must` and `aim` are ratios to it; without,
// they are in the metric's unit. A long row whose figure does not depend on the machine's speed is measured `once`.
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { cleanUp } from "../support/cleanup.ts";
import { findProgram } from "../support/programs.ts";
import { onDeno } from "../support/waypost.ts";
import { sampleInTurns } from "./measure.ts";
import { CORES } from "./processes.ts";
import { report } from "./report.ts";
import { rows as everythingRows } from "./rows/everything.ts";
import { rows as otherRows } from "./rows/other.ts";
import { rows as proxyRows } from "./rows/proxy.ts";
import { rows as queueRows } from "./rows/queue.ts";
import { rows as redirectRows } from "./rows/redirect.ts";
import { rows as waitingRows } from "./rows/waiting.ts";
import { onOtherBuild } from "./servers.ts";

const ROWS = [...waitingRows, ...redirectRows, ...everythingRows, ...proxyRows, ...queueRows, ...otherRows];

const USAGE = `npm run bench -- [--rounds 5] [--seconds 5] [--against EXECUTABLE] [ROW ...]

A ROW chooses the rows whose names start with it. TEST_RUNTIME=deno measures Deno instead of the binary.
With --against, the peer of each row is another build of Waypost doing the same work.

${ROWS.map(({ name, work }) => `  ${name.padEnd(21)}${work}`).join("\n")}`;

function readPlan() {
  const { values, positionals } = parseArgs({
    options: {
      rounds: { type: "string", default: "5" },
      seconds: { type: "string", default: "5" },
      against: { type: "string" },
      help: { type: "boolean" },
    },
    allowPositionals: true,
  });
  const [rounds, seconds] = ["rounds", "seconds"].map((name) => {
    if (!/^[1-9]\d*$/.test(values[name])) throw new Error(`--${name} must be a whole number above 0`);
    return Number(values[name]);
  });
  const unknown = positionals.find((word) => !ROWS.some(({ name }) => name.startsWith(word)));
  if (unknown) throw new Error(`there is no row ${unknown}\n\n${USAGE}`);
  const chosen = ROWS.filter(
    ({ name }) => positionals.length === 0 || positionals.some((word) => name.startsWith(word)),
  );
  const againstBuild = ({ must, aim, ...row }) => ({ ...row, peer: onOtherBuild(row.subject, values.against) });
  const rows = values.against ? chosen.filter(({ peer }) => peer).map(againstBuild) : chosen;
  return { rows, rounds, seconds, help: values.help };
}

async function measureAll({ rows, rounds, seconds }) {
  const missing = ["taskset", "wrk", "nginx"].filter((name) => !findProgram(name));
  if (missing.length > 0) throw new Error(`install ${missing.join(" and ")} first`);
  if (CORES.length < 2) throw new Error("it needs Linux and two cores: one for the server, and one for wrk");
  const samples = new Map(rows.map((row) => [row, []]));
  for (let round = 1; round <= rounds; round++) {
    const latest = new Map();
    for (const row of rows.filter(({ once }) => round === 1 || !once)) {
      const { name, subject, peer } = row;
      console.error(`round ${round} of ${rounds}: ${name}`);
      const measure = () => sampleInTurns(peer ? [subject, peer] : [subject], seconds).finally(cleanUp);
      // A row with no peer reads another figure off a sample that this round already has.
      const pair = (!peer && latest.get(subject)) || (await measure());
      latest.set(subject, pair);
      samples.get(row).push(pair);
    }
  }
  const setting = `${onDeno ? "Deno" : "The binary"} on ${cpus()[0].model}; medians of ${rounds} × ${seconds} s.`;
  return `${report(rows, samples)}\n\n${setting}`;
}

for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => cleanUp().finally(() => process.exit(130)));

try {
  const plan = readPlan();
  console.log(plan.help ? USAGE : await measureAll(plan));
} catch (error) {
  console.error(`bench: ${error.message}`);
  process.exitCode = 1;
}
