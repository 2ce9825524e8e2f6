import process from "node:process";
import { printable } from "../base/log.ts";
import type { Config, ServiceConfig } from "../config/config.ts";
import type { Loaded } from "../config/load.ts";
import { HIDDEN, type NodeConfig, writtenFields } from "../config/node-fields.ts";
import { fileKeyOf, flagOf, OPTION_NAMES, OPTIONS, type OptionName } from "../config/options/index.ts";
import { type Setting, type Settings, shown } from "../config/setting.ts";
import { createUpstream } from "../server/upstream.ts";
import { counted } from "../status/wording.ts";
import { print, type Run, table } from "./command.ts";
import { probeAll } from "./probe.ts";
import { MOST_SUMMARISED, summarise } from "./summary.ts";
import { sendTestAlert } from "./test-alert.ts";

/** A value that has one spelling is shown in it; a duration, size or list is shown as it was written. */
function optionRow(name: OptionName, value: unknown, setting: Setting | undefined): string[] {
  const option = OPTIONS[name];
  if (!setting)
    return [fileKeyOf(name), option.default ?? (option.otherwise ? `(${option.otherwise})` : "-"), "default"];
  const isCanonical =
    typeof value === "string" || (typeof value === "number" && !/TIME|SIZE/.test(option.kind.placeholder ?? ""));
  const text = typeof value === "boolean" ? (value ? "on" : "off") : isCanonical ? String(value) : setting.text.trim();
  const spelled = option.kind.isList
    ? text
        .split(/([,|\n])/)
        .map((part) => (part === "\n" ? "," : part.trim()))
        .join("")
    : text;
  const secret = setting.hidden ? "whole" : option.secret;
  return [fileKeyOf(name), printable(shown(spelled, secret)), setting.where.replace(/(:\d+): [^:]+$/, "$1")];
}

function nodeRow(node: NodeConfig): string[] {
  const details = writtenFields(node)
    .filter(([name]) => name !== "server" && name !== "weight")
    .map(([name, { secret }]) => {
      const value = secret ? HIDDEN : name === "ping" ? shown(node.ping ?? "", "url") : node[name];
      const items: unknown[] = Array.isArray(value) ? value : [value];
      return `${fileKeyOf(name)}=${items.map((item) => (Array.isArray(item) ? item.join("-") : item)).join("|")}`;
    });
  return [shown(node.server, "url"), `weight=${node.weight}`, printable(details.sort().join(" "))];
}

function describeService({ name, options, nodes }: ServiceConfig, { serviceSettings }: Loaded): string {
  const values: Partial<Config> = options;
  const own = [...(serviceSettings.get(name) ?? [])].map(([option, setting]) =>
    optionRow(option, values[option], setting),
  );
  return [`service ${name}`, table(own, "  "), table(nodes.map(nodeRow), "  ")].filter(Boolean).join("\n");
}

/** The options that were set, spelt as flags, so that a search of the listing for a key finds one line. */
function describeSet({ config, settings, serviceSettings }: Loaded): string {
  const rowsOf = (given: Settings, values: Partial<Config>, suffix = ""): string[][] =>
    [...given].map(([name, setting]) => {
      const [, value = "", source] = optionRow(name, values[name], setting);
      const text = name === "nodes" ? counted(config.nodes?.length ?? 0, "node") : value;
      return [`--${flagOf(name)}`, text, `${source}${suffix}`];
    });
  const own = config.services
    .slice(0, MOST_SUMMARISED)
    .flatMap(({ name, options }) =>
      rowsOf(serviceSettings.get(name) ?? new Map(), options, `, for "${printable(name)}"`),
    );
  return `What you set\n${table([...rowsOf(settings, config), ...own], "  ")}`;
}

export const run: Run = async ({ load, commandFlags }) => {
  const loaded = await load();
  const { config, settings, warnings } = loaded;
  if (config.tlsCert !== undefined) warnings.push(...(await import("../tls/pair.ts")).readPair(config).warnings);
  if (config.geoip !== undefined) (await import("../redirect/geoip.ts")).openGeoip(config.geoip);
  (await import("../stats/agents/files.ts")).checkAgentFiles(config);
  if (config.nats?.length) (await import("../nats/connect.ts")).connectionOptions({ ...config, nats: config.nats });
  for (const warning of warnings) await print(`waypost: warning: ${warning}`, process.stderr);
  const rows = OPTION_NAMES.map((name) => optionRow(name, config[name], settings.get(name)));
  await print([describeSet(loaded), ...summarise(config), "Every option, with its value and source:\n"].join("\n\n"));
  await print([table(rows), ...config.services.map((service) => describeService(service, loaded))].join("\n\n"));
  createUpstream(config).close();
  await print("\nThe configuration is valid.");
  const isAllUp = !commandFlags.has("probe") || (await probeAll(config));
  const isHeard = !commandFlags.has("test-alert") || (await sendTestAlert(config));
  return isAllUp && isHeard ? 0 : 1;
};
