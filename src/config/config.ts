import type { NodeConfig } from "./node-fields.ts";
import type { Options, ServiceOptions } from "./options/index.ts";
import { isPodcast } from "./options/podcast.ts";

export const DEFAULT_SERVICE = "default";

export interface ServiceConfig {
  name: string;
  options: ServiceOptions;
  nodes: NodeConfig[];
}

/** Everything that was configured, validated. Durations are in milliseconds and sizes in bytes. */
export interface Config extends Options {
  services: ServiceConfig[];
}

/** The config in force, which a reload replaces. Read `current` when a value is needed, and keep no copy. */
export interface Live {
  current: Config;
  /** Set by `waypost demo`, so that the dashboard can say that its figures are made up. */
  readonly isDemo?: boolean;
}

export function dataFolder(config: Config): string {
  return config.data ?? "waypost-data";
}

const USUAL_TIMEOUT_MS = 5000;

/** A check always has a deadline, even where `--timeout 0` gives proxied requests none. */
export function checkDeadline(options: ServiceOptions): number {
  return options.timeout || USUAL_TIMEOUT_MS;
}

export function checksFiles(options: ServiceOptions): boolean {
  const { checkFiles, failback, reference } = options;
  return checkFiles ?? (failback !== undefined || reference !== undefined || isPodcast(options));
}

export function ignoresQuery(options: ServiceOptions): boolean {
  return options.ignoreQuery ?? isPodcast(options);
}
