import process from "node:process";
import { OperatorError } from "../../base/errors.ts";
import { print } from "../command.ts";
import { refreshCopies } from "./copies.ts";
import { loadInstalled } from "./options.ts";
import { awaitAnswer } from "./readiness.ts";
import { loadRunning, recordRefusal, recordStart } from "./started.ts";
import { ensureAccount } from "./system.ts";

/** A signal brings no answer, so what the server would refuse is found out here, before the unit sends it. */
async function prepareReload(): Promise<void> {
  const { config, pending } = await loadRunning();
  const { mode } = await loadInstalled();
  const refusal = mode === config.mode ? undefined : `mode: the change from ${config.mode} to ${mode} needs a restart`;
  recordRefusal(refusal);
  if (refusal) throw new OperatorError(`the reload failed: ${refusal}`);
  for (const key of pending)
    await print(`waypost: warning: ${key}: needs a restart; the old value stays until then`, process.stderr);
  // In its first moments a process has no handler for the signal yet.
  await awaitAnswer(config);
}

/** What the units run as root: before a start, for a reload, and with no step when a file changes and every hour. */
export async function runUnitStep(step: string | undefined): Promise<void> {
  try {
    await refreshCopies(ensureAccount().gid);
  } finally {
    // The service starts even if the copying failed.
    if (step === "start") await recordStart();
  }
  if (step === "reload") await prepareReload();
}
