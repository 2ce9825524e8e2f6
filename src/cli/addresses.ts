import process from "node:process";
import { loadAddresses } from "../config/addresses.ts";
import type { Loaded } from "../config/load.ts";
import { type Invocation, print } from "./command.ts";

/** The settings by which a command reaches the running server. Faults in the others are printed as a warning. */
export async function serverAddresses({ settings, environment }: Invocation): Promise<Loaded> {
  const loaded = await loadAddresses({ flags: settings, environment });
  if (loaded.faults.length > 0) {
    const heading = "waypost: warning: a reload or a restart would fail on these settings:";
    await print([heading, ...loaded.faults].join("\n  "), process.stderr);
  }
  return loaded;
}
