import { existsSync, rmSync } from "node:fs";
import process from "node:process";
import { printable } from "../../base/log.ts";
import { variableOf } from "../../config/options/index.ts";
import { addressOf } from "../../server/listen.ts";
import {
  BASE_VARIABLE,
  OPTIONS_FILE,
  OVERRIDES_FILE,
  SETTINGS_FOLDER,
  STEP_VARIABLE,
  UNIT,
  UNIT_FOLDER,
} from "../../server/service-layout.ts";
import { type Invocation, print, type Run, table } from "../command.ts";
import { removeOtherCopies, writeCopies } from "./copies.ts";
import { checkDataFolder, holdsData, prepareDataFolder } from "./data-folder.ts";
import { formatVariables, parseVariables, type Variables } from "./environment-file.ts";
import { requireFreePorts } from "./free-ports.ts";
import { givenRoots, givenVariables, hasOwnOptions, loadService, type Service, savedVariables } from "./options.ts";
import { ownExecutable, programPath, putProgram } from "./program.ts";
import { putFile, putFolder } from "./put-file.ts";
import { awaitService } from "./readiness.ts";
import { settingsComment } from "./settings-comment.ts";
import {
  call,
  ensureAccount,
  explainingFileErrors,
  hasSystemd,
  isRoot,
  must,
  readIfPresent,
  requireOwnUnit,
  requireRoot,
  requireSystemd,
} from "./system.ts";
import { runUnitStep } from "./unit-steps.ts";
import { UNIT_NAMES, unitsOf } from "./units.ts";

const OPTIONS_COMMENT = "The options of the waypost service. After an edit: systemctl restart waypost";

function warn(text: string): Promise<void> {
  return print(`waypost: warning: ${printable(text)}`, process.stderr);
}

/** Options replace the installed ones. With none, as in an upgrade, those stay. */
async function chooseVariables(invocation: Invocation): Promise<Variables> {
  const saved = isRoot() ? savedVariables() : undefined;
  if (saved && !hasOwnOptions(invocation)) {
    // A stray variable or config file here is only warned of, so one that is invalid must not stop an upgrade.
    const found = await givenVariables(invocation).catch((): Variables => ({}));
    const unused = Object.keys(found).filter((name) => name !== BASE_VARIABLE && found[name] !== saved[name]);
    if (unused.length > 0) {
      const keys = unused.map((name) => name.replace("WAYPOST_", "").toLowerCase()).join(", ");
      await warn(`the installed options stay, whatever this shell or folder sets (${keys}); flags replace them`);
    }
    return { ...saved, ...givenRoots(invocation) };
  }
  const given = { ...(await givenVariables(invocation)), ...givenRoots(invocation) };
  const dropped = Object.keys(saved ?? {}).filter((name) => !(name in given));
  if (dropped.length > 0) await warn(`the new options replace the installed ones, and leave out ${dropped.join(", ")}`);
  return given;
}

function writeUnits(units: Map<string, string>): void {
  for (const name of UNIT_NAMES) {
    const [path, text] = [`${UNIT_FOLDER}/${name}`, units.get(name)];
    if (text) putFile(path, text, 0o644);
    else if (existsSync(path)) {
      call("systemctl", "stop", name);
      rmSync(path);
    }
  }
}

function summary({ config, dataFolder }: Service, program: string): string {
  const pending = config.acmeDomains ? ", once it has its certificate" : "";
  const rows = [
    ["Listens on", `${addressOf(config.host, config.port)}${pending}`],
    ["Program", program],
    ...(config.conf ? [["Config file", `${config.conf}; after an edit: systemctl reload waypost`]] : []),
    ["Options", `${OPTIONS_FILE}; after an edit: systemctl restart waypost`],
    ["Data", dataFolder],
    ["Log", "journalctl -u waypost"],
    ["Nodes", "sudo waypost nodes"],
  ];
  return `Waypost is running, and starts at boot.\n${table(rows, "  ")}`;
}

async function install(invocation: Invocation): Promise<number> {
  const onlyPrint = invocation.commandFlags.has("print");
  if (!onlyPrint) {
    requireSystemd();
    requireRoot("install");
  }
  // Elsewhere, --print may be making a unit for another machine, so this one's units and ports say nothing.
  const isTarget = hasSystemd() && isRoot();
  if (isTarget) requireOwnUnit();
  const workingFolder = process.cwd();
  const variables = await chooseVariables(invocation);
  const service = await loadService(variables);
  const { dataFolder } = service;
  for (const warning of service.warnings) await warn(warning);
  const program = programPath();
  const units = unitsOf({
    program,
    dataFolder,
    watched: [...new Set([...service.files.values(), ...service.agentFiles.values()])],
  });
  checkDataFolder(dataFolder, workingFolder);
  if (isTarget) await requireFreePorts(service.config);
  if (onlyPrint) {
    await print(`${units.get(UNIT)}\n${settingsComment(service)}`);
    return 0;
  }
  const executable = ownExecutable();
  const earlierData = parseVariables(readIfPresent(OVERRIDES_FILE) ?? "")[variableOf("data")];

  const account = ensureAccount();
  prepareDataFolder(dataFolder, account);
  putProgram(executable, program);
  putFolder(SETTINGS_FOLDER, 0o755);
  putFile(OPTIONS_FILE, formatVariables(OPTIONS_COMMENT, variables), 0o600);
  writeCopies(service, account.gid);
  writeUnits(units);
  must("systemctl", "daemon-reload");
  must("systemctl", "enable", UNIT);
  must("systemctl", "restart", UNIT);
  removeOtherCopies(service);
  if (earlierData && earlierData !== dataFolder && holdsData(earlierData)) {
    await warn(`the earlier data, with any queued requests, stays in ${earlierData}; the service no longer reads it`);
  }
  await awaitService(service.config);
  await print(summary(service, program));
  return 0;
}

export const run: Run = (invocation) =>
  explainingFileErrors(async () => {
    if (!invocation.commandFlags.has("copy-files")) return install(invocation);
    requireRoot("install --copy-files");
    await runUnitStep(invocation.environment[STEP_VARIABLE]);
    return 0;
  });
