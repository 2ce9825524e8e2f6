import { scopeOf } from "../http/address.ts";
import type { Config } from "./config.ts";
import { isPlaced } from "./node.ts";
import { flagOf, OPTION_GROUPS, type OptionName } from "./options/index.ts";
import { LARGEST_INLINE_BODY } from "./options/proxy.ts";
import type { Report } from "./report.ts";
import type { Settings } from "./setting.ts";
import { checkStats } from "./stats-rules.ts";

export function isLoopbackHost(host: string): boolean {
  return host.toLowerCase() === "localhost" || scopeOf(host) === "loopback";
}

function checkTls(config: Config, settings: Settings, report: Report): void {
  const [cert, key, domains] = [settings.get("tlsCert"), settings.get("tlsKey"), settings.get("acmeDomains")];
  const manual = cert ?? key;
  if (domains && manual) report.error(manual.where, `cannot go with ${domains.where}; keep one source of certificates`);
  else if (cert && !key) report.error(cert.where, "needs --tls-key too; it may name the same file");
  else if (key && !cert) report.error(key.where, "needs --tls-cert too; it may name the same file");

  if (!domains) {
    for (const [name, { where }] of settings) {
      if (name.startsWith("acme")) report.warn(where, "has no effect without --acme-domains");
    }
    return;
  }
  for (const name of ["port", "apiPort"] as const) {
    if (config[name] !== config.acmeHttpPort) continue;
    const fix = "choose another, or change --acme-http-port";
    report.error(settings.get(name)?.where ?? "--port", `${config[name]} is the port for ACME challenges; ${fix}`);
  }
}

function checkChoosing({ services, geoip }: Config, report: Report): void {
  for (const { name, options, nodes } of services) {
    if (geoip === undefined && nodes.some(isPlaced)) {
      report.warn(`service ${name}`, "a node's country and continent have no effect without --geoip");
    }
    if (options.reference !== undefined && options.checkFiles === false) {
      report.warn(`service ${name}`, "the reference has no effect while the file check is off; drop --no-check-files");
    }
  }
}

function checkBodyLimits(config: Config, settings: Settings, report: Report): void {
  const where = settings.get("maxBody")?.where;
  // Only the local queue puts large bodies in files.
  const inMemory = config.nats === undefined ? Math.min(config.maxBody, LARGEST_INLINE_BODY) : config.maxBody;
  if (config.maxBuffered < inMemory) {
    report.error(
      where ?? "--max-body",
      "is more than --max-buffered, so such a body could never be kept; raise that too",
    );
  } else if (where && config.maxBody >= config.maxQueueBytes) {
    report.warn(where, "is not below --max-queue-bytes, so such a body could never be queued; raise that too");
  }
}

function idleOptions({ mode }: Config): OptionName[] {
  const group = Object.keys(OPTION_GROUPS[mode === "redirect" ? "Queue" : "Redirect mode"] ?? {}) as OptionName[];
  if (mode === "redirect") return group;
  return mode === "proxy" ? [...group, "reads"] : [...group, "queueConcurrency", "queueMaxAge"];
}

/** Rules that span several options. Where a safe value exists, it is used with a warning in place of an error. */
export function checkConsistency(config: Config, settings: Settings, report: Report): void {
  const where = (name: OptionName): string => settings.get(name)?.where ?? `--${flagOf(name)}`;

  if (config.apiToken === undefined && !isLoopbackHost(config.apiHost)) {
    report.warn(where("apiHost"), "the admin API listens on 127.0.0.1 only, until --api-token is set");
    config.apiHost = "127.0.0.1";
  }
  if (config.apiPort && config.apiPort === config.port) {
    report.error(where("apiPort"), `${config.port} is the public port; give the admin API its own`);
  }
  checkTls(config, settings, report);
  if (config.reusePort && config.mode !== "redirect") {
    report.error(where("reusePort"), `is for redirect mode only: in ${config.mode} mode one process owns the queue`);
  }
  if (config.mode === "redirect") {
    checkChoosing(config, report);
    checkStats(config, settings, report);
    for (const { name, options } of config.services) {
      if (options.policy === "random") continue;
      report.warn(where("policy"), `redirects are always by weight; ${name} ignores the policy ${options.policy}`);
    }
  } else {
    checkBodyLimits(config, settings, report);
  }

  const hasTrace = config.mode !== "redirect" || config.services.some(({ options }) => options.trace !== undefined);
  if (settings.has("maxLag") && !hasTrace) report.warn(where("maxLag"), "has no effect without --trace");
  if (settings.has("alertAfter") && !config.alert) report.warn(where("alertAfter"), "has no effect without --alert");
  for (const name of idleOptions(config)) {
    if (settings.has(name)) report.warn(where(name), `has no effect in ${config.mode} mode`);
  }
}
