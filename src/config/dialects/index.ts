import type { Report } from "../report.ts";
import type { Draft } from "../setting.ts";
import { draftServiceQ, isServiceQ } from "./serviceq.ts";

/** Reads a config file's text, whichever tool it was written for. */
export async function draftFile(file: string, text: string, report: Report): Promise<Draft | undefined> {
  if (isServiceQ(text)) return draftServiceQ(file, text, report);
  if (/^(?:export )?WAYPOST_\w+=/m.test(text)) {
    report.error(file, "this holds variables; load it with systemd's EnvironmentFile= or docker's --env-file");
    return undefined;
  }
  const { draftYaml } = await import("./yaml.ts");
  return draftYaml(file, text, report);
}
