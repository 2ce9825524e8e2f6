import { checksFiles, DEFAULT_SERVICE, type ServiceConfig } from "./config.ts";
import { draftPlainNodes, isCountry, isPlaced, readNode } from "./node.ts";
import { type NodeConfig, writtenFields } from "./node-fields.ts";
import { fileKeyOf, OPTION_NAMES, OPTIONS, type Options, type ServiceOptions } from "./options/index.ts";
import type { Report } from "./report.ts";
import { readSetting, type ServiceDraft, type Settings, shown } from "./setting.ts";

const PER_SERVICE = OPTION_NAMES.filter((name) => OPTIONS[name].perService);

function readOptions(draft: ServiceDraft, options: Options, report: Report): ServiceOptions {
  const values = PER_SERVICE.map((name) => {
    const setting = draft.settings.get(name);
    return [name, (setting && readSetting(setting, OPTIONS[name], report)) ?? options[name]];
  });
  return Object.fromEntries(values) as ServiceOptions;
}

function readNodes(draft: ServiceDraft, options: Options, report: Report): NodeConfig[] {
  const nodes = new Map<string, NodeConfig>();
  for (const nodeDraft of draft.nodes) {
    const node = readNode(nodeDraft, report);
    if (!node) continue;
    if (options.mode !== "redirect" && node.server.includes("?")) {
      report.error(nodeDraft.where, `a node's URL may have no query in ${options.mode} mode`);
    }
    for (const [name, { forMirrors }] of options.mode === "redirect" ? [] : writtenFields(node)) {
      if (forMirrors) report.warn(nodeDraft.where, `${fileKeyOf(name)} has no effect in ${options.mode} mode`);
    }
    if (options.mode === "redirect" && options.geoip === undefined && node.except?.some(isCountry)) {
      report.warn(nodeDraft.where, "the countries in except have no effect without --geoip");
    }
    if (
      options.mode === "redirect" &&
      options.geoip === undefined &&
      node.exclusive &&
      isPlaced(node) &&
      !node.networks?.length
    ) {
      report.warn(nodeDraft.where, "it is exclusive to a place, so it serves nobody without --geoip");
    }
    if (options.mode === "redirect" && options.geoip === undefined && node.location) {
      report.warn(`service ${draft.name}`, "a node's location has no effect without a city database in --geoip");
    }
    // An application often has nothing at its root.
    if (options.mode !== "redirect") node.anyAnswer = true;
    const twin = nodes.get(node.server);
    if (twin) {
      report.warn(
        nodeDraft.where,
        `${shown(node.server, "url")} is listed twice; it is one node, with the weights added up`,
      );
      twin.weight += node.weight;
    } else {
      nodes.set(node.server, node);
    }
  }
  return [...nodes.values()];
}

/** `--nodes` replaces the nodes of the file's service `default`, or of its only service outside redirect mode. */
function withPlainNodes(drafts: ServiceDraft[], options: Options, settings: Settings): ServiceDraft[] {
  const where = settings.get("nodes")?.where;
  if (where === undefined || !options.nodes) return drafts;
  const nodes = draftPlainNodes(options.nodes, (index) => `${where}, node ${index + 1}`);
  const replaced = options.mode === "redirect" ? drafts.find(({ name }) => name === DEFAULT_SERVICE) : drafts[0];
  if (replaced) return drafts.map((draft) => (draft === replaced ? { ...draft, nodes } : draft));
  return [...drafts, { name: DEFAULT_SERVICE, where, settings: new Map(), nodes }];
}

export function readServices(
  drafts: ServiceDraft[],
  options: Options,
  settings: Settings,
  report: Report,
): ServiceConfig[] {
  const services = new Map<string, ServiceConfig>();
  for (const draft of withPlainNodes(drafts, options, settings)) {
    const { name, where } = draft;
    if (/^\.{0,2}$|[/\\?#\p{Cc}]/u.test(name))
      report.error(where, "a service's name must fit in one part of a URL path");
    if (options.mode === "redirect" && name === "ping") {
      report.warn(where, "/ping is Waypost's own route; link this service as /ping/FILE or /api/v1/jump/ping");
    }
    if (services.has(name)) report.error(where, `the service ${name} is defined twice; merge the two`);
    if (options.mode !== "redirect" && services.size > 0) {
      report.error(where, `${options.mode} mode serves one service; run a second Waypost for ${name}`);
    }
    if (draft.nodes.length === 0 && !report.failed) report.warn(where, `the service ${name} has no nodes`);
    const service = { name, options: readOptions(draft, options, report), nodes: readNodes(draft, options, report) };
    if (service.nodes.length > 0 && service.nodes.every(({ weight }) => weight === 0)) {
      report.warn(where, `every node of ${name} has weight 0, so none is in rotation`);
    }
    const { reference, failback } = service.options;
    if (options.mode === "redirect" && reference && !failback && checksFiles(service.options)) {
      const cure = "set the failback to the reference's URL, so that it serves until they catch up";
      report.warn(`service ${name}`, `a file that changes on the reference before the mirrors gets 404; ${cure}`);
    }
    if (/;query=/.test(`${failback} ${reference}`)) {
      report.warn(where, "the failback and the reference take no node keys, so ;query= is part of the path there");
    }
    if (options.mode === "redirect" && service.options.checkStale > 0 && !checksFiles(service.options)) {
      report.warn(`service ${name}`, "check_stale has no effect while the file check is off; add --check-files");
    }
    if (options.mode === "redirect" && service.options.trustTrace && !(reference && service.options.trace)) {
      report.error(where, "trust_trace needs a trace and a reference, whose word stands for a current mirror's");
    }
    services.set(name, service);
  }
  return [...services.values()];
}
