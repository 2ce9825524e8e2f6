import { OperatorError } from "../../base/errors.ts";
import { pause } from "../../base/time.ts";
import type { Config } from "../../config/config.ts";
import { UNIT } from "../../server/service-layout.ts";
import { findFault } from "../ping.ts";
import { call, isActive } from "./system.ts";

const STARTUP_TIMEOUT_MS = 15_000;
const PROBE_INTERVAL_MS = 250;
/** One good probe proves little: another program on the port may answer while ours is about to exit for want of it. */
const SUCCESSES_IN_A_ROW = 4;

function endOfJournal(): string {
  try {
    const { ok, output } = call("journalctl", "--unit", UNIT, "--lines=8", "--output=cat", "--quiet", "--no-pager");
    return ok && output ? `, which ends:\n${output}` : "";
  } catch {
    return "";
  }
}

/** Gives a server that has only just been started the time to open its ports. */
export async function awaitAnswer(config: Config): Promise<void> {
  const deadline = performance.now() + STARTUP_TIMEOUT_MS;
  while (performance.now() < deadline && (await findFault(config, { certificateMayBePending: true })))
    await pause(PROBE_INTERVAL_MS);
}

/** systemd reports success as soon as the process is started, so wait until it really answers. */
export async function awaitService(config: Config): Promise<void> {
  const deadline = performance.now() + STARTUP_TIMEOUT_MS;
  let fault: string | undefined;
  for (let successes = 0; performance.now() < deadline; await pause(PROBE_INTERVAL_MS)) {
    if (!isActive()) {
      fault = "it exited";
      break;
    }
    fault = await findFault(config, { certificateMayBePending: true });
    successes = fault ? 0 : successes + 1;
    if (successes === SUCCESSES_IN_A_ROW) return;
  }
  throw new OperatorError(
    `the service did not come up (${fault ?? "it is slow"}); see why with journalctl -eu waypost${endOfJournal()}`,
  );
}
