import { OperatorError } from "../../base/errors.ts";
import { pause } from "../../base/time.ts";
import type { Config } from "../../config/config.ts";
import { UNIT } from "../../server/service-layout.ts";
import { findFault } from "../ping.ts";
import { call, isActive } from "./system.ts";

const PATIENCE = 15_000;
const STEP = 250;
/** A server that cannot open its port is alive for a moment, while whatever holds that port answers. */
const GOOD_LOOKS = 4;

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
  const deadline = performance.now() + PATIENCE;
  while (performance.now() < deadline && (await findFault(config, { certificateMayBePending: true })))
    await pause(STEP);
}

/** systemd takes a process that has been started for a success, so ask the process itself. */
export async function awaitService(config: Config): Promise<void> {
  const deadline = performance.now() + PATIENCE;
  let fault: string | undefined;
  for (let good = 0; performance.now() < deadline; await pause(STEP)) {
    if (!isActive()) {
      fault = "it exited";
      break;
    }
    fault = await findFault(config, { certificateMayBePending: true });
    good = fault ? 0 : good + 1;
    if (good === GOOD_LOOKS) return;
  }
  throw new OperatorError(
    `the service did not come up (${fault ?? "it is slow"}); see why with journalctl -eu waypost${endOfJournal()}`,
  );
}
