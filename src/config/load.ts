import type { Config } from "./config.ts";
import { checkConsistency } from "./consistency.ts";
import { type Environment, readEnvironment } from "./environment.ts";
import { readConfigFile } from "./find-file.ts";
import { OPTION_NAMES, OPTIONS, type Options } from "./options/index.ts";
import { Report } from "./report.ts";
import { readServices } from "./services.ts";
import { type Draft, readSetting, type Settings } from "./setting.ts";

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
  const draft = await readConfigFile(given, report, !sources.nodesOptional);
  return resolveConfig(draft, given, report, !sources.nodesOptional);
}
