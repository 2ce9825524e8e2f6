import { printable } from "../base/log.ts";
import { type Config, checksFiles, DEFAULT_SERVICE, dataFolder, type ServiceConfig } from "../config/config.ts";
import { isPlaced } from "../config/node.ts";
import type { NodeConfig } from "../config/node-fields.ts";
import { isPodcast } from "../config/options/podcast.ts";
import { counted, nameOf } from "../status/wording.ts";
import { table } from "./command.ts";

// What the settings mean, in plain words. Scripts search the listing that follows for keys such as `check_ttl` and for
// a node's URL, so labels here are capitalised, options are spelt as flags, and URLs have no scheme.

type Row = [label: string, meaning: string];

const MOST_NAMED = 5;
export const MOST_SUMMARISED = 20;
const UNITS_MS = { d: 864e5, h: 36e5, m: 6e4, s: 1e3 };

function time(ms: number): string {
  const [unit, size] = Object.entries(UNITS_MS).find(([, size]) => ms >= size && ms % size === 0) ?? ["ms", 1];
  return `${ms / size}${unit}`;
}

function place(server: string): string {
  return nameOf({ server });
}

function some(names: string[]): string {
  const rest = names.length - MOST_NAMED;
  return names.slice(0, MOST_NAMED).join(", ") + (rest > 0 ? ` and ${rest} more` : "");
}

function isInRotation({ active, maintenance, weight }: NodeConfig): boolean {
  return active && !maintenance && weight > 0;
}

function choice({ options, nodes: all }: ServiceConfig, { mode, geoip }: Config): string {
  const nodes = all.filter(isInRotation);
  if (nodes.length <= 1) return nodes[0] ? nameOf(nodes[0]) : "no node, since none is in rotation";
  const isRedirect = mode === "redirect";
  const isLocal = (node: NodeConfig): boolean =>
    Boolean(node.networks?.length || node.except?.length || node.exclusive) ||
    (geoip !== undefined && (isPlaced(node) || node.location !== undefined));
  const rules = [
    (isRedirect || options.byPriority) && new Set(nodes.map(({ priority }) => priority)).size > 1 && "priority",
    isRedirect && nodes.some(isLocal) && "where the client is",
  ].filter(Boolean);
  const policy = isRedirect ? "random" : options.policy;
  const total = nodes.reduce((sum, { weight }) => sum + weight, 0);
  const share = ({ weight }: NodeConfig): string =>
    rules.length === 0 && policy === "random" ? ` (${Number(((100 * weight) / total).toPrecision(2))}%)` : "";
  const last = { random: "by weight", "round-robin": "in turn", priority: "the best first" }[policy];
  const how = [...rules.map((rule) => `by ${rule}`), last].join(", then ");
  const names = some(nodes.map((node) => nameOf(node) + share(node)));
  return `one of ${names}, ${how}${options.sticky ? "; a client keeps its node" : ""}`;
}

function nodeRows({ options, nodes }: ServiceConfig): Row[] {
  const idle = nodes.filter((node) => !isInRotation(node));
  const unpinged = nodes.filter(({ ping }) => (ping ?? options.ping) === "off");
  const but = unpinged.length > 0 ? `, but for ${some(unpinged.map(nameOf))}` : "";
  const health =
    nodes.length > 0 && unpinged.length === nodes.length
      ? "Off: no node is pinged."
      : `Each node is pinged every ${time(options.refresh)}${but}, and is taken out after ${counted(options.fall, "failure")}.`;
  const rows: Row[] = idle.length > 0 ? [["Not in rotation", some(idle.map(nameOf))]] : [];
  return [...rows, ["Health", health]];
}

function fileCheck({ options }: ServiceConfig): string {
  if (!checksFiles(options)) return "Off: a client may be sent to a mirror that lacks the file. See --check-files.";
  const asked = options.trustTrace ? "A mirror that is not current" : "A mirror";
  const size = options.reference === undefined ? "" : ` Its size must match that on ${place(options.reference)}.`;
  return `${asked} is asked for the file before a client is sent there.${size}`;
}

function counting({ options }: ServiceConfig, { data, countsDays }: Config): string {
  if (countsDays === 0) return "Off, since --counts-days is 0.";
  if (data === undefined) return "Off: downloads are not counted. See --data.";
  const by = isPodcast(options) ? "episode and app" : "file";
  return `Downloads are counted by ${by}, and kept in ${data} for ${counted(countsDays, "day")}.`;
}

function redirectRows(service: ServiceConfig, config: Config): Row[] {
  const { failback, trace, maxLag } = service.options;
  const path = service.name === DEFAULT_SERVICE ? "/FILE" : `/${service.name}/FILE`;
  return [
    ["Requests", `${path} is redirected to ${choice(service, config)}.`],
    ...nodeRows(service),
    ["File check", fileCheck(service)],
    [
      "Last resort",
      failback === undefined
        ? "None: when no mirror can serve, the client gets 404. See --failback."
        : `When no mirror can serve, the client goes to ${place(failback)}.`,
    ],
    [
      "Freshness",
      trace === undefined
        ? "Off: no mirror's lag is followed. See --trace."
        : `A mirror whose ${place(trace)} is over ${time(maxLag)} behind gets no clients.`,
    ],
    ["Counts", counting(service, config)],
  ];
}

function queueing(config: Config): string {
  const where = config.nats?.length ? "NATS" : dataFolder(config);
  if (config.mode === "replicate") return `Writes wait in ${where} for a node that is away.`;
  const rules = config.queue.filter(({ queue }) => queue);
  if (rules.length === 0) return "Off: a request that no node takes fails. See --queue.";
  const names = some(rules.map(({ method, path }) => [method ?? "any request", path].filter(Boolean).join(" ")));
  const but = config.queue.some(({ queue, method, path }) => !queue && (method ?? path)) ? ", with exceptions" : "";
  return `Kept in ${where} ${config.queueUpfront ? "before any node is tried" : "when no node takes it"}: ${names}${but}.`;
}

function proxyRows(service: ServiceConfig, config: Config): Row[] {
  const forwarded = `Each is forwarded to ${choice(service, config)}.`;
  const active = some(service.nodes.filter(({ active }) => active).map(nameOf)) || "none yet";
  const requests: Row[] =
    config.mode === "proxy"
      ? [["Requests", forwarded]]
      : [
          ["Writes", `Each goes to every active node, in one order: ${active}.`],
          ["Reads", forwarded],
        ];
  return [...requests, ...nodeRows(service), ["Queue", queueing(config)]];
}

function listening({ host, port, tlsCert, acmeDomains }: Config): string {
  const address = `${port === 0 ? "A free port" : `Port ${port}`} of ${host ?? "every address"}`;
  if (acmeDomains) return `${address}, by HTTPS, with an automatic certificate for ${some(acmeDomains)}.`;
  if (tlsCert !== undefined) return `${address}, by HTTPS, with the certificate in ${tlsCert}.`;
  return `${address}, by plain HTTP. For HTTPS, see --acme-domains.`;
}

function serverRows(config: Config): Row[] {
  const { apiHost, apiPort, apiToken, alert, alertAfter, stats } = config;
  const rows: Row[] = [
    ["Listens on", listening(config)],
    [
      "Dashboard",
      apiPort === undefined
        ? "Off, as are the admin API and the metrics. See --api-port."
        : `${apiPort === 0 ? "A free port" : `Port ${apiPort}`} of ${apiHost}, with the admin API and the metrics; ${apiToken === undefined ? "no" : "a"} token is asked for.`,
    ],
    [
      "Alerts",
      alert === undefined
        ? "Off: nobody is told of a problem. See --alert."
        : `A problem is posted to --alert once it has lasted ${time(alertAfter)}, and when it ends.`,
    ],
  ];
  return config.mode === "redirect" && stats ? [...rows, ["Stats", "Each redirect is posted to --stats."]] : rows;
}

export function summarise(config: Config): string[] {
  const block = (title: string, rows: Row[]): string =>
    `${printable(title)}\n${table(
      rows.map(([label, meaning]) => [label.padEnd(11), printable(meaning)]),
      "  ",
    )}`;
  const rowsOf = config.mode === "redirect" ? redirectRows : proxyRows;
  const rest = config.services.length - MOST_SUMMARISED;
  return [
    ...config.services
      .slice(0, MOST_SUMMARISED)
      .map((service) => block(`What that means for "${service.name}"`, rowsOf(service, config))),
    ...(rest > 0 ? [`The listing below has ${counted(rest, "more service")}.`] : []),
    block("For the whole server", serverRows(config)),
  ];
}
