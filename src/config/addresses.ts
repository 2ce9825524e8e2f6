import { draftFile } from "./dialects/index.ts";
import { readEnvironment } from "./environment.ts";
import { readConfigFile } from "./find-file.ts";
import { type Loaded, loadConfig, resolveConfig, type Sources } from "./load.ts";
import { normalKey } from "./node.ts";
import { fileKeyOf, type OptionName } from "./options/index.ts";
import { ConfigError, Report } from "./report.ts";
import type { Draft, Settings } from "./setting.ts";
import { readTextFile } from "./text-file.ts";

/** The options that say where a running Waypost listens, and how to talk to it. */
const ADDRESS_OPTIONS: readonly OptionName[] = [
  "conf",
  "mode",
  "host",
  "port",
  "apiHost",
  "apiPort",
  "apiToken",
  "tlsCert",
  "tlsKey",
  "acmeDomains",
  "acmeHttpPort",
];

function addressesAmong(settings: Settings): Settings {
  return new Map([...settings].filter(([name]) => ADDRESS_OPTIONS.includes(name)));
}

/** For YAML that does not parse as a whole: each top-level key can still be read without the others. */
async function draftAddressKeys(path: string, report: Report): Promise<Draft | undefined> {
  let text: string;
  try {
    text = readTextFile(path, () => {});
  } catch {
    return undefined;
  }
  const blocks = text.split(/^(?=[^\s#-])/m).filter((block) => /^[\w-]+:/.test(block));
  if (blocks.length === 0 || /^\s*\{/.test(text)) return undefined;
  const keys = ADDRESS_OPTIONS.map(fileKeyOf);
  const wanted = blocks.filter((block) => keys.includes(normalKey(block.slice(0, block.indexOf(":")))));
  return wanted.length > 0 ? draftFile(path, wanted.join(""), report) : { settings: new Map(), services: [] };
}

/** Undefined if the faults leave the addresses in doubt. */
async function loadAddressesAlone({ environment, flags }: Sources): Promise<Loaded | undefined> {
  const report = new Report();
  const given: Settings = new Map([...readEnvironment(environment, report), ...flags]);
  const whole = await readConfigFile(given, new Report(), false);
  const path = given.get("conf")?.text;
  const draft = whole ?? (path === undefined ? undefined : await draftAddressKeys(path, report));
  if (!draft) return undefined;
  try {
    return resolveConfig(
      { settings: addressesAmong(draft.settings), services: [] },
      addressesAmong(given),
      report,
      false,
    );
  } catch (error) {
    if (error instanceof ConfigError) return undefined;
    throw error;
  }
}

/**
 * For a command that only talks to a running Waypost, which is unharmed by a slip in a file that it has not reloaded.
 * Faults that do not bear on its addresses are returned, and the other options are then at their defaults.
 */
export async function loadAddresses(sources: Sources): Promise<Loaded & { faults: string[] }> {
  try {
    return { ...(await loadConfig({ ...sources, nodesOptional: true })), faults: [] };
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    const loaded = await loadAddressesAlone(sources);
    if (!loaded) throw error;
    return { ...loaded, faults: error.problems };
  }
}
