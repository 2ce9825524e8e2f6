import { existsSync } from "node:fs";
import { describeFileError } from "../base/errors.ts";
import { draftFile } from "./dialects/index.ts";
import { Report } from "./report.ts";
import type { Draft, Settings } from "./setting.ts";
import { readTextFile } from "./text-file.ts";

const USUAL_FILES = ["waypost.yml", "rlb.yml", "spawn.conf", "sq.properties"];
/** Such a file may be another program's, such as a Kubernetes manifest, so it is read only when nothing else gives nodes. */
const OTHER_FILES = ["waypost.yaml", "waypost.json", "rlb.yaml"];

async function readDraft(path: string, where: string, report: Report): Promise<Draft | undefined> {
  let text: string;
  try {
    text = readTextFile(path, (line) =>
      report.warn(`${path}:${line}`, "is not UTF-8, and was read as Windows-1252; save the file as UTF-8"),
    );
  } catch (error) {
    report.error(where, `cannot read the config file ${path}: ${describeFileError(error)}`);
    return undefined;
  }
  return draftFile(path, text, report);
}

async function namesNodes(path: string): Promise<boolean> {
  const draft = await readDraft(path, "", new Report());
  return draft?.services.some(({ nodes }) => nodes.some(({ fields }) => fields.has("server"))) ?? false;
}

async function findFile(settings: Settings, report: Report, needNodes: boolean): Promise<string | undefined> {
  const others = OTHER_FILES.filter((path) => existsSync(path));
  let found = USUAL_FILES.find(existsSync);
  const [other] = others;
  // A command that needs no nodes works without the file, so must not fail on one that is not ours.
  if (!found && other && !settings.has("nodes") && (needNodes || (await namesNodes(other)))) found = other;
  const inUse = found ?? settings.get("nodes")?.where;
  for (const path of others) {
    if (inUse && path !== found) report.warn(path, `not read, since there is ${inUse}; to use it, add --conf ${path}`);
  }
  return found;
}

/** Reads the file that `conf` names, or else one in the working directory, which it then adds to `settings`. */
export async function readConfigFile(
  settings: Settings,
  report: Report,
  needNodes: boolean,
): Promise<Draft | undefined> {
  const named = settings.get("conf");
  if (named) return readDraft(named.text, named.where, report);
  const found = await findFile(settings, report, needNodes);
  if (found === undefined) return undefined;
  settings.set("conf", { text: found, where: "found in the working directory" });
  return readDraft(found, "", report);
}
