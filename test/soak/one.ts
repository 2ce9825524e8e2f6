// Runs one scenario for run.ts, and prints its result as JSON. In a process of its own, none can disturb the next.
import { cleanUp } from "../support/cleanup.ts";
import { runTrial } from "./trial.ts";

const [name, plan] = process.argv.slice(2);
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => cleanUp().finally(() => process.exit(1)));
const result = await runTrial(await import(`./scenarios/${name}.ts`), JSON.parse(plan));
await Bun.write(Bun.stdout, JSON.stringify(result));
process.exit(0);
