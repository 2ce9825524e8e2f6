import { checksFiles } from "../../../config/config.ts";
import { pathOf } from "../../../http/url.ts";
import { lagOf } from "../../../pool/freshness.ts";
import type { Node } from "../../../pool/node.ts";
import type { Pool } from "../../../pool/pool.ts";
import type { Source } from "../../../pool/source.ts";
import type { Download } from "../../routing/download.ts";
import type { Listing } from "../list-request.ts";
import type { Availability } from "./week.ts";

// All that the public may see is named here. The page is drawn from these alone, and they are `format=status`.

export type MirrorState = "up" | "behind" | "down" | "maintenance";

export interface MirrorReport {
  url: string;
  name: string | null;
  country: string[];
  sponsor: string | null;
  sponsor_url: string | null;
  state: MirrorState;
  current: boolean | null;
  lag_seconds: number | null;
  availability: number | null;
  history: (number | null)[];
  /** Only in a file's report. Null where the URL needs a token. */
  file_url?: string | null;
}

export interface FileFacts {
  file: string;
  size: number | null;
  sha256: string | null;
  /** With the file check off, every mirror is taken to have every file. */
  checked: boolean;
}

export interface Report extends Partial<FileFacts> {
  service: string;
  time: string;
  mirrors: MirrorReport[];
}

/** Without credentials or a query; null unless it is http(s), since a stored node's fields are not read again. */
function publicUrl(text: string | undefined): string | null {
  const url = URL.parse(text ?? "");
  return url && /^https?:$/.test(url.protocol) ? url.origin + url.pathname : null;
}

function stateOf({ inRotation, health, freshness }: Node): MirrorState {
  if (!inRotation) return "maintenance";
  if (health.state !== "up") return "down";
  return freshness?.isTooFarBehind ? "behind" : "up";
}

/** Rounded down, so that a mirror that has been down never shows 100%. */
function rounded(share: number | undefined): number | null {
  return share === undefined ? null : Math.floor(share * 10_000 + 1e-9) / 10_000;
}

/** A mirror that serves only its own networks is private. */
export function isPublic({ config: { active, exclusive, country, continent } }: Node): boolean {
  return active && (!exclusive || Boolean(country?.length || continent?.length));
}

export function mirrorReport(node: Node, { share, slots }: Availability, wallTime: number): MirrorReport {
  const { server, config, freshness } = node;
  const lag = lagOf(freshness, wallTime);
  return {
    url: pathOf(server),
    name: config.name || null,
    country: config.country ?? [],
    sponsor: config.sponsor || null,
    sponsor_url: publicUrl(config.sponsorUrl),
    state: stateOf(node),
    current: freshness?.isCurrent ?? null,
    lag_seconds: lag === undefined ? null : Math.floor(lag / 1000),
    availability: rounded(share),
    history: slots.map(rounded),
  };
}

export function serviceReport({ name }: Pool, mirrors: Iterable<MirrorReport>, wallTime: number): Report {
  return { service: name, time: new Date(wallTime).toISOString(), mirrors: [...mirrors] };
}

/** `known` has the mirrors that may be shown, so it leaves out the failback. */
export function fileReport(
  { pool, file }: Download,
  listing: Listing,
  known: ReadonlyMap<Source, MirrorReport>,
): Report {
  const holders = listing.mirrors.flatMap(({ source, url }) => {
    const mirror = known.get(source);
    const needsToken = source.config.query !== undefined || source.server.includes("?");
    return mirror ? [{ ...mirror, file_url: needsToken ? null : pathOf(url) }] : [];
  });
  const { size = null, sha256 = null } = listing;
  return { file, size, sha256, checked: checksFiles(pool.options), ...serviceReport(pool, holders, Date.now()) };
}
