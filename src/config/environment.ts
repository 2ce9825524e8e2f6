import { describeFileError } from "../base/errors.ts";
import { hintFor } from "./hints.ts";
import { parseSwitch } from "./kinds.ts";
import { OPTION_NAMES, OPTIONS, type OptionName, variableOf } from "./options/index.ts";
import type { Report } from "./report.ts";
import type { Setting, Settings } from "./setting.ts";
import { readTextFile } from "./text-file.ts";

export type Environment = Record<string, string | undefined>;

// For a Service or link named "waypost", Kubernetes and Docker set these, with values such as tcp://10.0.0.1:7070.
const SERVICE_LINK_NAME = /^WAYPOST_(?:\w+_)?(?:SERVICE_(?:HOST|PORT)|PORT_\d+_)/;
const SERVICE_LINK_VALUE = /^(?:tcp|udp):\/\//;

function variable(environment: Environment, name: string): Setting | undefined {
  // Docker's --env-file and compose lists leave the quotes in.
  const text = environment[name]?.trim().replace(/^(["'])(.*)\1$/s, "$2");
  return text && !SERVICE_LINK_VALUE.test(text) ? { text, where: name } : undefined;
}

function fileVariable(environment: Environment, option: OptionName, report: Report): Setting | undefined {
  const name = `${variableOf(option)}_FILE`;
  const path = variable(environment, name)?.text;
  if (path === undefined) return undefined;
  try {
    const text = readTextFile(path).trim();
    if (text) return { text, where: name, hidden: OPTIONS[option].secret !== undefined };
    report.error(name, `${path} is empty; put the value in it, or unset the variable`);
  } catch (error) {
    report.error(name, `cannot read ${path}: ${describeFileError(error)}`);
  }
  return undefined;
}

function plainVariable(environment: Environment, option: OptionName): Setting | undefined {
  const name = OPTIONS[option].plainVariable;
  const setting = name === undefined ? undefined : variable(environment, name);
  // DEBUG=app:* is meant for some other program.
  return option === "dbg" && setting && parseSwitch(setting.text) === undefined ? undefined : setting;
}

export function readEnvironment(environment: Environment, report: Report): Settings {
  const settings: Settings = new Map();
  const known = new Set<string>();
  for (const option of OPTION_NAMES) {
    const names = [option, ...(OPTIONS[option].aliases ?? [])].map(variableOf);
    const fileName = `${variableOf(option)}_FILE`;
    for (const name of [...names, fileName]) known.add(name);
    const direct = names.map((name) => variable(environment, name)).find(Boolean);
    if (direct && variable(environment, fileName)) report.warn(fileName, `ignored, because ${direct.where} is set`);
    const setting = direct ?? fileVariable(environment, option, report) ?? plainVariable(environment, option);
    if (setting) settings.set(option, setting);
  }
  for (const name of Object.keys(environment)) {
    if (!name.startsWith("WAYPOST_") || known.has(name) || SERVICE_LINK_NAME.test(name)) continue;
    if (variable(environment, name)) report.unknown(name, () => hintFor(name, known));
  }
  return settings;
}
