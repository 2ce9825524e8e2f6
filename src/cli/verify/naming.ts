import { OperatorError } from "../../base/errors.ts";
import { isPodcast } from "../../config/options/podcast.ts";
import { shown } from "../../config/setting.ts";
import type { Pool } from "../../pool/pool.ts";
import type { Pools } from "../../pool/pools.ts";
import { matchEnclosure } from "../../redirect/podcast/match.ts";
import { Download } from "../../redirect/routing/download.ts";
import { targetFromPath } from "../../redirect/routing/target.ts";
import { shortForm } from "../../redirect/routing/url-forms.ts";

function namesOf({ all }: Pools): string {
  return all.map(({ name }) => name).join(", ");
}

export function findService(name: string, pools: Pools): Pool {
  const pool = pools.get(name);
  if (pool) return pool;
  throw new OperatorError(`--service: there is no service ${name}; choose from ${namesOf(pools)}`);
}

/** The services whose feeds are verified when no file is named. */
export function findPodcasts(chosen: Pool | undefined, pools: Pools): Pool[] {
  const podcasts = (chosen ? [chosen] : pools.all).filter(({ options }) => isPodcast(options));
  if (podcasts.length > 0) return podcasts;
  throw new OperatorError("name the files, as in: waypost verify shows/ep1.mp3; or set --feed to verify its episodes");
}

function fromUrl(url: string, chosen: Pool | undefined, pools: Pools): Download {
  for (const pool of chosen ? [chosen] : pools.all) {
    const match = matchEnclosure(url, pool, pools);
    if (match) return match.download;
  }
  throw new OperatorError(`${shown(url, "url")} is not a file of ${chosen?.name ?? namesOf(pools)}`);
}

/** A word is a URL, a path as it is asked of Waypost, or a path on the mirrors of the one service that can be meant. */
export function findNamedFile(word: string, chosen: Pool | undefined, pools: Pools): Download {
  if (/^https?:\/\//i.test(word)) return fromUrl(word, chosen, pools);
  const path = `/${word.replace(/^\.?\/+/, "")}`;
  const target = targetFromPath(path);
  const routed = chosen ? undefined : shortForm(path, pools);
  if (target === undefined || routed === "leaves the base URL")
    throw new OperatorError(`${word}: a path may not hold '..'`);
  const pool = chosen ?? (pools.all.length === 1 ? pools.all[0] : undefined);
  const download = routed instanceof Download ? routed : pool && new Download(pool, target);
  if (!download)
    throw new OperatorError(`${word}: say which service has it, with --service and one of ${namesOf(pools)}`);
  if (download.file === "")
    throw new OperatorError(`"${word}" names no file; to verify a service's feed, use --service`);
  return download;
}
