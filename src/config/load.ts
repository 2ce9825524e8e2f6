import { existsSync } from "node:fs";
import { describeFileError } from "../base/errors.ts";
import type { Config } from "./config.ts";
import { checkConsistency } from "./consistency.ts";
import { draftFile } from "./dialects/index.ts";
import { type Environment, readEnvironment } from "./environment.ts";
import { OPTION_NAMES, OPTIONS, type Options } from "./options/index.ts";
import { Report } from "./report.ts";
import { readServices } from "./services.ts";
import { type Draft, readSetting, type Settings } from "./setting.ts";
import { readTextFile } from "./text-file.ts";

const USUAL_FILES = ["waypost.yml", "rlb.yml", "spawn.conf", "sq.properties"];

export interface Sources {
  flags: Settings;
  environment: Environment;
  /** For a command that only needs to find a running Waypost. */
  nodesOptional?: boolean;
}

export interface Loaded {
  config: Config;
  /** What was set, as it was written and where. Defaults are not in it. */
  settings: Settings;
  /** The same for each service's own options. */
  serviceSettings: Map<string, Settings>;
  warnings: string[];
}

function readOptions(settings: Settings, report: Report): Options {
  const values = OPTION_NAMES.map((name) => {
    const option = OPTIONS[name];
    const setting = settings.get(name);
    const value = setting && readSetting(setting, option, report);
    return [name, value ?? (option.default === undefined ? undefined : option.kind.schema.parse(option.default))];
  });
  return Object.fromEntries(values) as Options;
}

async function readFile(settings: Settings, report: Report): Promise<Draft | undefined> {
  const found = settings.has("conf") ? undefined : USUAL_FILES.find(existsSync);
  if (found) settings.set("conf", { text: found, where: "found in the working directory" });
  const setting = settings.get("conf");
  if (!setting) return undefined;
  let text: string;
  try {
    text = readTextFile(setting.text, (line) =>
      report.warn(`${setting.text}:${line}`, "is not UTF-8, and was read as Windows-1252; save the file as UTF-8"),
    );
  } catch (error) {
    report.error(
      found ? "" : setting.where,
      `cannot read the config file ${setting.text}: ${describeFileError(error)}`,
    );
    return undefined;
  }
  return draftFile(setting.text, text, report);
}

/** Validates a file's draft together with the settings that override it. Throws a ConfigError that lists every fault. */
export function resolveConfig(draft: Draft | undefined, given: Settings, report: Report, needNodes = true): Loaded {
  const settings: Settings = new Map([...(draft?.settings ?? []), ...given]);
  if (settings.has("acmeDomains") && !settings.has("port")) {
    settings.set("port", { text: "443", where: "the default with --acme-domains" });
  }
  const options = readOptions(settings, report);
  const drafts = draft?.services ?? [];
  const config: Config = { ...options, services: readServices(drafts, options, settings, report) };
  checkConsistency(config, settings, report);
  // Spawn's users start with an empty list, and fill it through the API.
  const nodesComeLater = config.apiPort !== undefined && config.services.length > 0;
  if (needNodes && !nodesComeLater && !report.failed && config.services.every(({ nodes }) => nodes.length === 0)) {
    const inFile = config.conf === undefined ? "write a waypost.yml" : `list some in ${config.conf}`;
    report.error("", `no nodes: set WAYPOST_NODES='https://a.example,https://b.example', or ${inFile}`);
  }
  report.throwIfFailed();
  const serviceSettings = new Map(drafts.map((service) => [service.name, service.settings]));
  return { config, settings, serviceSettings, warnings: report.warnings };
}

/** A flag beats the environment, which beats the file, which beats the default. */
export async function loadConfig(sources: Sources, report = new Report()): Promise<Loaded> {
  const given: Settings = new Map([...readEnvironment(sources.environment, report), ...sources.flags]);
  const draft = await readFile(given, report);
  return resolveConfig(draft, given, report, !sources.nodesOptional);
}
