import { printable } from "../../base/log.ts";
import { fileKeyOf, OPTIONS } from "../../config/options/index.ts";
import { type Settings, shown } from "../../config/setting.ts";
import { OPTIONS_FILE } from "../../server/service-layout.ts";
import { table } from "../command.ts";
import type { Service } from "./options.ts";

function rowsOf(settings: Settings | undefined, prefix = ""): string[][] {
  return [...(settings ?? [])].map(([name, { text, hidden }]) => [
    prefix + fileKeyOf(name),
    shown(text.trim(), hidden ? "whole" : OPTIONS[name].secret),
  ]);
}

/** What the service would run with, secrets masked. These are comments, so that what is printed is still a unit file. */
export function settingsComment({ config, settings, serviceSettings, dataFolder }: Service): string {
  const own = new Map([...settings].filter(([name]) => name !== "nodes" && name !== "data"));
  const rows = [
    ...rowsOf(own),
    ["data", dataFolder],
    ...config.services.flatMap(({ name, nodes }) => [
      [`${name}: nodes`, nodes.map(({ server }) => shown(server, "url")).join(", ")],
      ...rowsOf(serviceSettings.get(name), `${name}: `),
    ]),
  ];
  const lines = table(
    rows.map((row) => row.map((cell) => printable(cell))),
    "#   ",
  );
  return `# The settings, which are kept in ${OPTIONS_FILE} or the config file, and not in the unit:\n${lines}`;
}
