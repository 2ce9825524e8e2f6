import { rmSync } from "node:fs";
import { messageOf, OperatorError } from "../../base/errors.ts";
import { variableOf } from "../../config/options/index.ts";
import {
  ADMIN_FILE,
  COPIES_FOLDER,
  OPTIONS_FILE,
  OVERRIDES_FILE,
  STARTED_FILE,
  STATE_FOLDER,
  UNIT,
  UNIT_FOLDER,
} from "../../server/service-layout.ts";
import { print, type Run } from "../command.ts";
import { findFault } from "../ping.ts";
import { requireSavedVariables } from "./copies.ts";
import { parseVariables } from "./environment-file.ts";
import { loadService } from "./options.ts";
import { awaitService } from "./readiness.ts";
import { loadRunning, type Running } from "./started.ts";
import {
  call,
  explainingFileErrors,
  isInstalled,
  isRoot,
  must,
  readIfPresent,
  requireOwnUnit,
  requireRoot,
  requireSystemd,
} from "./system.ts";
import { UNIT_NAMES } from "./units.ts";

const NOT_INSTALLED = "the service is not installed; run waypost install";
/** The exit codes of systemctl status. */
const [NOT_RUNNING, NO_SUCH_SERVICE] = [3, 4];

function changing(name: string, work: () => Promise<string>): Run {
  return ({ settings }) =>
    explainingFileErrors(async () => {
      const [option] = settings.values();
      if (option) throw new OperatorError(`${option.where}: ${name} takes no options; give them to waypost install`);
      requireSystemd();
      requireRoot(name);
      if (name !== "remove" && !isInstalled()) throw new OperatorError(NOT_INSTALLED);
      await print(await work());
      return 0;
    });
}

/** A fault in the operator's files does not stop the service, which runs on the last good copies. So say it here. */
async function staleness(): Promise<string> {
  try {
    await loadService(requireSavedVariables());
    return "";
  } catch (error) {
    return `\nThe service has the last good copies of its files, because:\n${messageOf(error)}`;
  }
}

function unapplied({ pending, refusal }: Running): string {
  const refused = refusal === undefined ? "" : `\nThe last reload failed: ${refusal}`;
  if (pending.length === 0) return refused;
  return `${refused}\nA restart is pending, for ${pending.join(", ")}; run systemctl restart waypost.`;
}

export const start = changing("start", async () => {
  must("systemctl", "start", UNIT);
  const running = await loadRunning();
  await awaitService(running.config);
  return `Waypost is running.${unapplied(running)}${await staleness()}`;
});

export const stop = changing("stop", async () => {
  must("systemctl", "stop", UNIT);
  return "Waypost is stopped, until waypost start or the next boot.";
});

export const remove = changing("remove", async () => {
  if (!isInstalled()) return "The service is not installed.";
  requireOwnUnit();
  const data = parseVariables(readIfPresent(OVERRIDES_FILE) ?? "")[variableOf("data")] ?? STATE_FOLDER;
  must("systemctl", "disable", "--now", UNIT);
  for (const name of UNIT_NAMES) rmSync(`${UNIT_FOLDER}/${name}`, { force: true });
  for (const path of [COPIES_FOLDER, ADMIN_FILE, STARTED_FILE]) rmSync(path, { recursive: true, force: true });
  must("systemctl", "daemon-reload");
  call("systemctl", "reset-failed", ...UNIT_NAMES);
  return (
    `The service is removed. Its data and queue stay in ${data}, and its options in ${OPTIONS_FILE}:\n` +
    "waypost install takes both up again."
  );
});

export const status: Run = () =>
  explainingFileErrors(async () => {
    requireSystemd();
    if (!isInstalled()) {
      await print("The service is not installed; run waypost install.");
      return NO_SUCH_SERVICE;
    }
    const { ok, output } = call("systemctl", "status", "--no-pager", "--full", UNIT);
    await print(output);
    if (!isRoot()) return ok ? 0 : NOT_RUNNING;
    const running = ok ? await loadRunning() : undefined;
    const fault = running ? await findFault(running.config) : "it is not running";
    const notes = (running ? unapplied(running) : "") + (await staleness());
    await print(`\n${fault ? `Waypost does not answer: ${fault}.` : "Waypost answers."}${notes}`);
    return fault ? NOT_RUNNING : 0;
  });
