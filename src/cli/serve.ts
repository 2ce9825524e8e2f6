import { createLog } from "../base/log.ts";
import type { Live } from "../config/config.ts";
import { isHeldBack } from "../runtime/relaunch.ts";
import { uncaughtException } from "../server/faults.ts";
import { reloadOnHangUp, stopRequested } from "../server/signals.ts";
import type { Run } from "./command.ts";

export const run: Run = async ({ load }) => {
  // Before anything slow, the server's code included: until here a SIGHUP ends the process.
  const reload = Promise.withResolvers<() => Promise<unknown>>();
  reloadOnHangUp(reload.promise);
  const { config, warnings } = await load();
  const live: Live = { current: config };
  const log = createLog(() => live.current);
  for (const warning of warnings) log.warn(warning);
  if (isHeldBack) {
    const reason = "it was handed a descriptor beyond the standard three";
    log.info("running without its memory tuning", { reason, see: "docs/guarantees.md" });
  }
  const exitCode = Promise.race([stopRequested().then(() => 0), uncaughtException(log).then(() => 1)]);
  const { startServer } = await import("../server/server.ts");
  const server = await startServer(live, log, load);
  reload.resolve(server.reload);
  try {
    return await Promise.race([exitCode, server.failed]);
  } finally {
    log.info("stopping");
    await server.stop();
  }
};
