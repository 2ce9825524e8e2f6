import process from "node:process";
import { relaunchTuned } from "./runtime/relaunch.ts";

relaunchTuned();
const { run } = await import("./cli/run.ts");
process.exit(await run(process.argv.slice(2), process.env));
