import { pathOf } from "../../http/url.ts";
import type { Pool } from "../../pool/pool.ts";
import type { Pools } from "../../pool/pools.ts";
import { Download } from "../routing/download.ts";
import { decodeText, targetFromPath } from "../routing/target.ts";
import { jumpForm, shortForm } from "../routing/url-forms.ts";
import { type Hop, hopsOf } from "./prefixes.ts";

/** The file of a service that an enclosure's URL stands for. */
export interface Match {
  download: Download;
  /** The host that listeners ask, behind any tracking prefixes. */
  host: string;
  /** It points straight at a mirror, the failback or the reference, so Waypost never sees its listeners. */
  isDirect: boolean;
}

const JUMP = "/api/v1/jump/";

function onSource({ host, target }: Hop, pool: Pool): Download | undefined {
  const rests = pool.sources
    .filter(({ origin }) => origin.host === host)
    .map(({ server, origin }) => `${server.slice(origin.key.length)}/`)
    .filter((base) => target.startsWith(base))
    .map((base) => target.slice(base.length - 1));
  // The query is the mirror's own, such as a token.
  const [rest] = rests.sort((a, b) => a.length - b.length);
  const file = rest === undefined ? undefined : targetFromPath(pathOf(rest));
  return file === undefined ? undefined : new Download(pool, file);
}

function namesService(target: string, pools: Pools): boolean {
  return target.startsWith(JUMP) || pools.get(decodeText(pathOf(target).split("/")[1] ?? "")) !== undefined;
}

function route(target: string, pools: Pools): Download | undefined {
  const download = (target.startsWith(JUMP) ? jumpForm : shortForm)(target, pools);
  return typeof download === "string" ? undefined : download;
}

/** A front server may hand Waypost only what lies under a path of its own, such as /downloads. */
function routeUnderPath(target: string, pools: Pools): Download | undefined {
  const rests = [...pathOf(target).matchAll(/\//g)].map(({ index }) => target.slice(index));
  const rest = rests.find((each) => namesService(each, pools));
  return rest === undefined ? undefined : route(rest, pools);
}

/** Waypost is not told its public name, so any host will do. `foreignHosts` finds those that are someone else's. */
export function matchEnclosure(url: string, pool: Pool, pools: Pools): Match | undefined {
  const hops = hopsOf(url);
  const hop = hops.findLast(({ target }) => namesService(target, pools)) ?? hops.at(-1);
  if (!hop) return undefined;
  for (const each of hops) {
    const download = onSource(each, pool);
    if (download) return { download, host: each.host, isDirect: true };
  }
  const download = route(hop.target, pools) ?? routeUnderPath(hop.target, pools);
  return download?.pool === pool && download.file !== "" ? { download, host: hop.host, isDirect: false } : undefined;
}
