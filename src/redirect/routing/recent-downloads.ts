import { RecentMap } from "../../base/recent-map.ts";
import type { Pool } from "../../pool/pool.ts";
import type { Pools } from "../../pool/pools.ts";
import type { Download } from "./download.ts";

const CACHE_BYTES = 4 * 1024 * 1024;
const DOWNLOAD_BYTES = 300;
/** A character is in the URL and in two names, and may be escaped in the target. */
const BYTES_PER_CHARACTER = 6;
/** Keeping a URL costs more than routing it. This way one in demand is soon kept, and few of a crawler's are. */
const KEEP_ONE_IN = 7;

function emptyCache(): RecentMap<string, Download> {
  return new RecentMap(CACHE_BYTES, (url) => DOWNLOAD_BYTES + BYTES_PER_CHARACTER * url.length);
}

/** What recent URLs asked for: most listeners want one of a few files. A reload or a change of nodes empties it. */
export class RecentDownloads {
  private downloads = emptyCache();
  private offered = 0;
  private madeFor: readonly Pool[] | undefined;

  constructor(private readonly pools: Pools) {}

  get(url: string): Download | undefined {
    if (this.madeFor === this.pools.all) return this.downloads.get(url);
    this.madeFor = this.pools.all;
    this.downloads = emptyCache();
    return undefined;
  }

  set(url: string, download: Download): void {
    // A query often holds one listener's token, so such a URL is seldom asked for again.
    if (!download.target.includes("?") && ++this.offered % KEEP_ONE_IN === 0) this.downloads.set(url, download);
  }
}
