import { RecentMap } from "../../base/recent-map.ts";
import type { Pool } from "../../pool/pool.ts";
import type { Pools } from "../../pool/pools.ts";
import type { Download } from "./download.ts";

const CACHE_BYTES = 4 * 1024 * 1024;
const DOWNLOAD_BYTES = 300;
/** A character is in the URL, and may be escaped in the target. */
const BYTES_PER_CHARACTER = 4;

function emptyCache(): RecentMap<string, Download> {
  return new RecentMap(CACHE_BYTES, (url) => DOWNLOAD_BYTES + BYTES_PER_CHARACTER * url.length);
}

/** What recent URLs asked for: most listeners want one of a few files. A reload or a change of nodes empties it. */
export class RecentDownloads {
  private downloads = emptyCache();
  private madeFor: readonly Pool[] | undefined;

  constructor(private readonly pools: Pools) {}

  get(url: string): Download | undefined {
    if (this.madeFor === this.pools.all) return this.downloads.get(url);
    this.madeFor = this.pools.all;
    this.downloads = emptyCache();
    return undefined;
  }

  set(url: string, download: Download): void {
    // A query often holds one listener's token, and keeping a URL that is used once costs more than routing it.
    if (!download.target.includes("?")) this.downloads.set(url, download);
  }
}
