import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { describeFileError, OperatorError } from "../../base/errors.ts";
import { createLog } from "../../base/log.ts";
import type { Live } from "../../config/config.ts";
import { readEnvironment } from "../../config/environment.ts";
import { resolveConfig } from "../../config/load.ts";
import type { OptionName } from "../../config/options/index.ts";
import { Report } from "../../config/report.ts";
import type { Settings } from "../../config/setting.ts";
import { detectRuntime } from "../../runtime/detect.ts";
import { type Server, startServer } from "../../server/server.ts";
import { stopRequested } from "../../server/signals.ts";
import { writeHistory } from "../../stats/counts/history.ts";
import { print, type Run } from "../command.ts";
import { guide } from "./guide.ts";
import { madeUpHits } from "./history.ts";
import { LOOPBACK } from "./mirror.ts";
import { type Site, startSite } from "./site.ts";
import { startTrickle } from "./trickle.ts";

/** No other flag, no variable and no file is read, so that the demo cannot reach a real node or stats receiver. */
const HONOURED_FLAGS: readonly OptionName[] = ["port", "apiPort", "dbg", "logFormat"];

/** It is removed at the exit, since a second Ctrl-C skips every `finally`. */
function temporaryFolder(): string {
  try {
    const folder = mkdtempSync(join(tmpdir(), "waypost-demo-"));
    process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
    return folder;
  } catch (error) {
    throw new OperatorError(`cannot make a folder in ${tmpdir()}: ${describeFileError(error)}; set TMPDIR to another`);
  }
}

function folderWithHistory({ episodes, mirrors }: Site): string {
  const folder = temporaryFolder();
  const nodes = mirrors.flatMap(({ url, weight }) => Array<string>(weight).fill(url));
  const since = Math.min(...episodes.map(({ published }) => published));
  writeHistory(folder, since, madeUpHits(episodes, nodes, Date.now()));
  return folder;
}

function settingsFor({ mirrors, archive, website }: Site, data: string): Settings {
  const values: [OptionName, string][] = [
    ["host", LOOPBACK],
    ["nodes", mirrors.map(({ url, weight }, index) => `${url};weight=${weight};name=mirror ${index + 1}`).join(",")],
    ["failback", archive.url],
    ["apiPort", "0"],
    ["feed", website.feedUrl],
    ["data", data],
  ];
  return new Map(values.map(([option, text]) => [option, { text, where: "the demo" }]));
}

async function startWaypost(site: Site, flags: Settings): Promise<Server> {
  const report = new Report();
  const settings = settingsFor(site, folderWithHistory(site));
  for (const [option, setting] of flags) {
    if (HONOURED_FLAGS.includes(option)) settings.set(option, setting);
    else report.warn(setting.where, "has no effect in the demo");
  }
  const { config, warnings } = resolveConfig(undefined, settings, report);
  const live: Live = { current: config, isDemo: true };
  const log = createLog(() => live.current);
  for (const warning of warnings) log.warn(warning);
  try {
    return await startServer(live, log);
  } catch (error) {
    const isPortBusy = error instanceof OperatorError && error.message.includes(`${LOOPBACK}:${config.port}:`);
    if (flags.has("port") || !isPortBusy) throw error;
    log.info("the usual port is busy; taking a free one", { port: config.port });
    live.current = { ...config, port: 0 };
    return startServer(live, log);
  }
}

export const run: Run = async ({ settings, environment }) => {
  const fromEnvironment = [...readEnvironment(environment, new Report())].filter(([name]) =>
    HONOURED_FLAGS.includes(name),
  );
  const stopping = stopRequested();
  const site = startSite(await detectRuntime());
  try {
    const server = await startWaypost(site, new Map([...fromEnvironment, ...settings]));
    const url = `http://${LOOPBACK}:${server.port}`;
    site.website.publish(url);
    await print(guide(url, `http://${LOOPBACK}:${server.apiPort}/`, site));
    const stopTrickle = startTrickle(server.port);
    await stopping;
    await stopTrickle();
    await server.stop();
  } finally {
    await site.stop();
  }
  return 0;
};
