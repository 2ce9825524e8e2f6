import { admin } from "./admin.ts";
import { freshness } from "./freshness.ts";
import { general } from "./general.ts";
import { health } from "./health.ts";
import { nats } from "./nats.ts";
import type { Option, OptionGroup } from "./option.ts";
import { podcast } from "./podcast.ts";
import { proxy } from "./proxy.ts";
import { queue } from "./queue.ts";
import { redirect } from "./redirect.ts";
import { stats } from "./stats.ts";
import { alerts, statusPage } from "./status.ts";
import { tls } from "./tls.ts";

/** The option table. Flags, variables, file keys, `--help` and the reference page all come from it. */
export const OPTION_GROUPS: Record<string, OptionGroup> = {
  General: general,
  TLS: tls,
  Health: health,
  Alerts: alerts,
  "Redirect mode": { ...redirect, ...freshness, ...statusPage, ...podcast, ...stats },
  "Proxy and replicate modes": proxy,
  Queue: queue,
  "Admin API": admin,
  "Several instances": nats,
};

type Table = typeof general &
  typeof tls &
  typeof health &
  typeof alerts &
  typeof redirect &
  typeof freshness &
  typeof statusPage &
  typeof podcast &
  typeof stats &
  typeof proxy &
  typeof queue &
  typeof admin &
  typeof nats;

export type OptionName = keyof Table;

type ValueOf<Row> =
  Row extends Option<infer Value> ? (Row extends { default: string } ? Value : Value | undefined) : never;

export type Options = { -readonly [Name in OptionName]: ValueOf<Table[Name]> };

export type ServiceOptions = Pick<
  Options,
  { [Name in OptionName]: Table[Name] extends { perService: true } ? Name : never }[OptionName]
>;

export const OPTIONS: Record<OptionName, Option> = Object.assign({}, ...Object.values(OPTION_GROUPS));

export const OPTION_NAMES = Object.keys(OPTIONS) as OptionName[];

export function flagOf(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}

export function fileKeyOf(name: string): string {
  return flagOf(name).replaceAll("-", "_");
}

export function variableOf(name: string): string {
  return `WAYPOST_${fileKeyOf(name).toUpperCase()}`;
}
