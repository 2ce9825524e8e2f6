import process from "node:process";
import { OperatorError } from "../../base/errors.ts";
import { print } from "../command.ts";
import { refreshCopies } from "./copies.ts";
import { loadInstalled } from "./options.ts";
import { awaitAnswer } from "./readiness.ts";
import { loadRunning, recordRefusal, recordStart } from "./started.ts";
import { ensureAccount } from "./system.ts";

/**
 * The unit reloads by SIGHUP, which cannot report a failure. So fail here, first, on a change that the server refuses.
 */
async function prepareReload(): Promise<void> {
  const { config, pending } = await loadRunning();
  const { mode } = await loadInstalled();
  const refusal = mode === config.mode ? undefined : `mode: the change from ${config.mode} to ${mode} needs a restart`;
  recordRefusal(refusal);
  if (refusal) throw new OperatorError(`the reload failed: ${refusal}`);
  for (const key of pending)
    await print(`waypost: warning: ${key}: needs a restart; the old value stays until then`, process.stderr);
  // SIGHUP would kill a server that has only just started and has no handler for it yet.
  await awaitAnswer(config);
}

/** What the units run as root. `step` is "start" or "reload"; the timer and the file watch give none, and only copy. */
export async function runUnitStep(step: string | undefined): Promise<void> {
  try {
    await refreshCopies(ensureAccount().gid);
  } finally {
    // systemd starts the service even if the copying failed, so the start is recorded either way.
    if (step === "start") await recordStart();
  }
  if (step === "reload") await prepareReload();
}
