import { rmSync } from "node:fs";
import process from "node:process";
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
import { serverAddresses } from "../addresses.ts";
import { type Api, apiAt } from "../client/api.ts";
import { describeProblems } from "../client/problems.ts";
import { type Invocation, print, type Run } from "../command.ts";
import { findFault } from "../ping.ts";
import { requireSavedVariables } from "./copies.ts";
import { parseVariables } from "./environment-file.ts";
import { loadService } from "./options.ts";
import { awaitService } from "./readiness.ts";
import { loadRunning, type Running } from "./started.ts";
import {
  call,
  explainingFileErrors,
  hasSystemd,
  isActive,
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

/** A command that changes the service, and so needs root and systemd. It prints what `work` resolves to. */
function rootCommand(name: string, work: () => Promise<string>): Run {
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

/** Reports a fault in the operator's files, which would go unseen: the service runs on its last good copies of them. */
async function staleCopiesNote(): Promise<string> {
  try {
    await loadService(requireSavedVariables());
    return "";
  } catch (error) {
    return `\nThe service has the last good copies of its files, because:\n${messageOf(error)}`;
  }
}

function unappliedChangesNote({ pending, refusal }: Running): string {
  const refused = refusal === undefined ? "" : `\nThe last reload failed: ${refusal}`;
  if (pending.length === 0) return refused;
  return `${refused}\nA restart is pending, for ${pending.join(", ")}; run systemctl restart waypost.`;
}

export const start = rootCommand("start", async () => {
  must("systemctl", "start", UNIT);
  const running = await loadRunning();
  await awaitService(running.config);
  return `Waypost is running.${unappliedChangesNote(running)}${await staleCopiesNote()}`;
});

export const reload = rootCommand("reload", async () => {
  if (!isActive()) throw new OperatorError("the service is not running; run waypost start");
  const { ok, output } = call("systemctl", "reload", UNIT);
  const notes = unappliedChangesNote(await loadRunning()) + (await staleCopiesNote());
  if (!ok) throw new OperatorError(`the service was not reloaded.${notes || `\n${output}`}`);
  return `Waypost is reloaded.${notes}`;
});

export const stop = rootCommand("stop", async () => {
  must("systemctl", "stop", UNIT);
  return "Waypost is stopped, until waypost start or the next boot.";
});

export const remove = rootCommand("remove", async () => {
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

/** The text of an error that the operator can act on. Any other is a bug, and is thrown on. */
function explanationOf(error: unknown): string {
  if (!(error instanceof OperatorError)) throw error;
  return error.message;
}

/** The admin API that the command's own flags, variables or file name, if they do. */
async function namedApi(invocation: Invocation): Promise<Api | undefined> {
  const { config } = await serverAddresses(invocation);
  return config.apiPort ? apiAt(config) : undefined;
}

/** The exit code says whether the service runs, so neither its problems nor a failure to read them changes it. */
async function printProblems(finding: Api | Promise<Api | undefined>): Promise<void> {
  try {
    const api = await finding;
    const problems = api && (await describeProblems(api));
    if (problems) await print(`\n${problems}`);
  } catch (error) {
    await print(`\nIts problems cannot be read: ${explanationOf(error)}`);
  }
}

async function serviceStatus(invocation: Invocation): Promise<number> {
  const { ok, output } = call("systemctl", "status", "--no-pager", "--full", UNIT);
  await print(output);
  if (!isRoot()) {
    // Only root may read the service's ports and token.
    if (ok) await printProblems(namedApi(invocation));
    return ok ? 0 : NOT_RUNNING;
  }
  const running = ok ? await loadRunning() : undefined;
  const fault = running ? await findFault(running.config) : "it is not running";
  const notes = (running ? unappliedChangesNote(running) : "") + (await staleCopiesNote());
  await print(`\n${fault ? `Waypost does not answer: ${fault}.` : "Waypost answers."}${notes}`);
  // A server that still lacks its certificate answers on the admin port, and its problems say why it has none.
  if (running?.config.apiPort && !(fault && (await findFault(running.config, { certificateMayBePending: true })))) {
    await printProblems(apiAt(running.config));
  }
  return fault ? NOT_RUNNING : 0;
}

/** For a server that was started by hand or in a container. */
async function standaloneStatus(invocation: Invocation): Promise<number> {
  let advice = "to ask a server that was started another way, give its --api-port";
  try {
    const api = await namedApi(invocation);
    if (api) {
      const problems = (await describeProblems(api)) ?? "All is well.";
      await print(`Waypost answers; it is not installed as a service.\n\n${problems}`);
      return 0;
    }
  } catch (error) {
    if (!hasSystemd()) throw error;
    advice = explanationOf(error);
  }
  if (!hasSystemd()) throw new OperatorError(`systemd is not running here; ${advice}`);
  await print("The service is not installed; run waypost install.");
  await print(`waypost: ${advice}`, process.stderr);
  return NO_SUCH_SERVICE;
}

export const status: Run = (invocation) =>
  explainingFileErrors(() => (hasSystemd() && isInstalled() ? serviceStatus : standaloneStatus)(invocation));
