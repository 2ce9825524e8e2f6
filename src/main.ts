import process from "node:process";
import { relaunchWithMemorySettings } from "./runtime/relaunch.ts";

relaunchWithMemorySettings();
const { run } = await import("./cli/run.ts");
process.exit(await run(process.argv.slice(2), process.env));
