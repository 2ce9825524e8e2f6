import type { Live } from "../config/config.ts";
import { createLog } from "../runtime/log.ts";
import type { Run } from "./command.ts";
import { startServer } from "./server.ts";
import { stopRequested } from "./signals.ts";

export const run: Run = async ({ load }) => {
  const { config, warnings } = await load();
  const live: Live = { current: config };
  const log = createLog(() => live.current);
  for (const warning of warnings) log.warn(warning);
  const stopping = stopRequested();
  const server = await startServer(live, log);
  await stopping;
  log.info("stopping");
  await server.stop();
  return 0;
};
