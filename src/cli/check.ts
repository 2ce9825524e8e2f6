import process from "node:process";
import { printable } from "../base/log.ts";
import { type Config, checkDeadline, type ServiceConfig } from "../config/config.ts";
import type { Loaded } from "../config/load.ts";
import { HIDDEN, type NodeConfig, writtenFields } from "../config/node-fields.ts";
import { fileKeyOf, OPTION_NAMES, OPTIONS, type OptionName } from "../config/options/index.ts";
import { type Setting, shown } from "../config/setting.ts";
import type { Upstream } from "../http/upstream.ts";
import { ping } from "../pool/ping.ts";
import { probe } from "../pool/probe.ts";
import { createUpstream } from "../server/upstream.ts";
import { print, type Run, table } from "./command.ts";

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
      const value = secret ? HIDDEN : node[name];
      const items: unknown[] = Array.isArray(value) ? value : [value];
      return `${fileKeyOf(name)}=${items.map((item) => (Array.isArray(item) ? item.join("-") : item)).join("|")}`;
    });
  return [node.server, `weight=${node.weight}`, printable(details.sort().join(" "))];
}

function describeService({ name, options, nodes }: ServiceConfig, { serviceSettings }: Loaded): string {
  const values: Partial<Config> = options;
  const own = [...(serviceSettings.get(name) ?? [])].map(([option, setting]) =>
    optionRow(option, values[option], setting),
  );
  return [`service ${name}`, table(own, "  "), table(nodes.map(nodeRow), "  ")].filter(Boolean).join("\n");
}

/** No file's name is known here, and many servers list no folders, so any answer below 500 will do. */
async function probeReference(
  upstream: Upstream,
  { name, options }: ServiceConfig,
  reference: string,
): Promise<string[]> {
  const result = await probe(upstream, { url: `${reference}/`, method: "HEAD", timeout: checkDeadline(options) });
  if (!result.response) return ["down", name, reference, printable(`the reference: ${result.reason}`)];
  const { status, body } = result.response;
  body.cancel();
  const doubt = status === 404 ? "; if the path is right, it lists no folders" : "";
  return [status < 500 ? "up" : "down", name, reference, `the reference: status ${status}${doubt}`];
}

async function probeNodes(config: Config): Promise<boolean> {
  const upstream = createUpstream(config);
  const pings = config.services.flatMap(({ name, options, nodes }) =>
    nodes.map(async (node) => {
      if (!node.active) return ["inactive", name, node.server];
      // With pings off, this still shows whether anything answers there.
      const pingsOff = (node.ping ?? options.ping) === "off";
      const asked = pingsOff ? { ...node, ping: "/", pingStatus: [[100, 599] as [number, number]] } : node;
      const { ok, reason } = await ping(upstream, asked, options);
      return [ok ? "up" : "down", name, node.server, printable(reason)];
    }),
  );
  const references = config.services.flatMap((service) => {
    const { reference, checkFiles } = service.options;
    const isUsed = config.mode === "redirect" && reference !== undefined && checkFiles !== false;
    return isUsed ? [probeReference(upstream, service, reference)] : [];
  });
  const rows = await Promise.all([...pings, ...references]);
  upstream.close();
  await print(`\n${table(rows)}`);
  return rows.every(([state]) => state !== "down");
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
  await print([table(rows), ...config.services.map((service) => describeService(service, loaded))].join("\n\n"));
  createUpstream(config).close();
  await print("\nThe configuration is valid.");
  return commandFlags.has("probe") && !(await probeNodes(config)) ? 1 : 0;
};
