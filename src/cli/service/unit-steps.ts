import process from "node:process";
import { messageOf, OperatorError } from "../../runtime/errors.ts";
import { apiAt } from "../client/api.ts";
import { print } from "../command.ts";
import { refreshCopies } from "./copies.ts";
import { awaitAnswer } from "./readiness.ts";
import { loadRunning, recordRefusal, recordStart } from "./started.ts";
import { ensureAccount } from "./system.ts";

/** Goes through the admin API, since a signal brings no answer. */
async function reload(): Promise<void> {
  const { config, pending } = await loadRunning();
  await awaitAnswer(config);
  let named: string[];
  try {
    named = (await apiAt(config)<{ needs_restart: string[] }>("POST", "/reload")).needs_restart;
  } catch (error) {
    recordRefusal(messageOf(error));
    throw new OperatorError(`the reload failed: ${messageOf(error)}`);
  }
  recordRefusal(undefined);
  // The server cannot see a change to an option that it got as a variable, as it does the path of each copy.
  for (const key of pending.filter((key) => !named.includes(key))) {
    await print(`waypost: warning: ${key}: needs a restart; the old value stays until then`, process.stderr);
  }
}

/** What the units run as root: before a start, for a reload, and with no step when a file changes and every hour. */
export async function runUnitStep(step: string | undefined): Promise<void> {
  try {
    await refreshCopies(ensureAccount().gid);
  } finally {
    // The service starts even if the copying failed.
    if (step === "start") await recordStart();
  }
  if (step === "reload") await reload();
}
