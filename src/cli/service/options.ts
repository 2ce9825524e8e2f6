import { statSync } from "node:fs";
import { resolve } from "node:path";
import process from "node:process";
import { describeFileError, OperatorError } from "../../base/errors.ts";
import type { Config } from "../../config/config.ts";
import { readEnvironment } from "../../config/environment.ts";
import { type Loaded, loadConfig } from "../../config/load.ts";
import { flagOf, OPTION_NAMES, OPTIONS, variableOf } from "../../config/options/index.ts";
import { isUrl } from "../../config/options/podcast.ts";
import { Report } from "../../config/report.ts";
import type { Settings } from "../../config/setting.ts";
import { openGeoip } from "../../redirect/geoip.ts";
import {
  BASE_VARIABLE,
  OPTIONS_FILE,
  OVERRIDES_FILE,
  ROOTS_VARIABLE,
  STATE_FOLDER,
} from "../../server/service-layout.ts";
import { createUpstream } from "../../server/upstream.ts";
import { agentFilesIn, checkAgentFiles } from "../../stats/agents/files.ts";
import { readPair } from "../../tls/pair.ts";
import type { Invocation } from "../command.ts";
import { asVariable, parseVariables, type Variables } from "./environment-file.ts";
import { readIfPresent } from "./system.ts";

/** The service's options, checked. */
export interface Service extends Loaded {
  /** Each file that it reads, by the variable that names it. */
  files: Map<string, string>;
  /** The files of an `--agents` folder, by their names in it. */
  agentFiles: Map<string, string>;
  dataFolder: string;
}

const FILE_OPTIONS = OPTION_NAMES.filter((name) => OPTIONS[name].kind.placeholder === "FILE");

export function savedVariables(): Variables | undefined {
  const text = readIfPresent(OPTIONS_FILE);
  return text === undefined ? undefined : parseVariables(text);
}

/** The file behind a `_FILE` variable, unless it is a pipe or the like, which can be read only once. */
function regularFile(written: string | undefined): string | undefined {
  const path = resolve(written?.trim().replace(/^(["'])(.*)\1$/s, "$2") ?? "");
  return !/^\/(?:dev|proc)\//.test(path) && statSync(path, { throwIfNoEntry: false })?.isFile() ? path : undefined;
}

/** Whether the command has a flag or a WAYPOST_ variable. PORT or DEBUG may have been set for another program. */
export function hasOwnOptions({ settings, environment }: Invocation): boolean {
  const report = new Report();
  const variables = [...readEnvironment(environment, report).values()];
  return settings.size > 0 || report.failed || variables.some(({ where }) => where.startsWith("WAYPOST_"));
}

/** The variable that names extra trusted root certificates, if it is set. */
export function givenRoots({ environment }: Invocation): Variables {
  const path = environment[ROOTS_VARIABLE];
  return path ? { [ROOTS_VARIABLE]: resolve(path) } : {};
}

/** The flags and variables of this command, and a config file found here, as variables with absolute paths. */
export async function givenVariables({ settings: flags, environment }: Invocation): Promise<Variables> {
  const report = new Report();
  const given: Settings = new Map([...readEnvironment(environment, report), ...flags]);
  const { config } = await loadConfig({ flags: given, environment: {}, nodesOptional: true }, report);
  const variables: Variables = {};
  for (const [name, { text, where }] of given) {
    const isPath = name === "data" || (name === "agents" && !isUrl(text.trim())) || FILE_OPTIONS.includes(name);
    const file = where === `${variableOf(name)}_FILE` && !isPath && regularFile(environment[where]);
    if (file) variables[where] = file;
    else variables[variableOf(name)] = isPath ? resolve(text.trim()) : asVariable(text);
  }
  if (config.conf !== undefined) variables[variableOf("conf")] = resolve(config.conf);
  return { ...variables, [BASE_VARIABLE]: process.cwd() };
}

function requireFile(where: string, path: string): void {
  let fault: string | undefined;
  try {
    if (!statSync(path).isFile() || /^\/(?:dev|proc)\//.test(path)) fault = "a service needs an ordinary file";
  } catch (error) {
    fault = describeFileError(error);
  }
  if (fault) throw new OperatorError(`${where}: cannot use ${path}: ${fault}`);
}

/** Reads the options as the service will, and the files that they name. Throws on any fault. */
export async function loadService(variables: Variables): Promise<Service> {
  // The service can write in its working directory, and root must not take a config file from there.
  process.chdir("/");
  const loaded = await loadConfig({ flags: new Map(), environment: variables });
  const { config, settings, warnings } = loaded;
  const base = variables[BASE_VARIABLE] ?? "/";
  const files = new Map<string, string>();
  for (const { where } of settings.values()) {
    const file = /^WAYPOST_\w+_FILE$/.test(where) && regularFile(variables[where]);
    if (file) files.set(where, file);
  }
  for (const name of FILE_OPTIONS) {
    const written = config[name];
    if (typeof written !== "string") continue;
    const path = resolve(name === "conf" ? "/" : base, written);
    requireFile(`--${flagOf(name)}`, path);
    files.set(variableOf(name), path);
    Object.assign(config, { [name]: path });
  }
  const agentFiles = new Map<string, string>();
  if (config.agents !== undefined && !isUrl(config.agents)) {
    config.agents = resolve(base, config.agents);
    for (const [name, path] of agentFilesIn(config.agents)) agentFiles.set(`${name}.json`, path);
  }
  const roots = variables[ROOTS_VARIABLE];
  if (roots) {
    requireFile(ROOTS_VARIABLE, resolve(base, roots));
    files.set(ROOTS_VARIABLE, resolve(base, roots));
  }
  for (const name of ["port", "apiPort"] as const) {
    if (config[name] === 0) throw new OperatorError(`--${flagOf(name)}: a service needs a fixed port, not 0`);
  }
  if (config.tlsCert !== undefined) warnings.push(...readPair(config).warnings);
  createUpstream(config).close();
  if (config.geoip !== undefined) openGeoip(config.geoip);
  checkAgentFiles(config);
  return { ...loaded, files, agentFiles, dataFolder: resolve(base, config.data ?? STATE_FOLDER) };
}

/** The config that the service's own process reads. */
export async function loadInstalled(): Promise<Config> {
  process.chdir("/");
  const environment = { ...savedVariables(), ...parseVariables(readIfPresent(OVERRIDES_FILE) ?? "") };
  return (await loadConfig({ flags: new Map(), environment })).config;
}
