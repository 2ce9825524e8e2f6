import { RecentMap } from "../../base/recent-map.ts";
import type { Pool } from "../../pool/pool.ts";
import type { Pools } from "../../pool/pools.ts";
import type { Route } from "./route.ts";

const CACHE_BYTES = 4 * 1024 * 1024;
const ROUTE_BYTES = 300;
/** A character is in the URL, and may be escaped in the target. */
const BYTES_PER_CHARACTER = 4;

function emptyCache(): RecentMap<string, Route> {
  return new RecentMap(CACHE_BYTES, (url) => ROUTE_BYTES + BYTES_PER_CHARACTER * url.length);
}

/** The routes of recent downloads, by URL: most listeners want one of a few files. A change of nodes empties it. */
export class RecentRoutes {
  private routes = emptyCache();
  private madeFor: readonly Pool[] | undefined;

  constructor(private readonly pools: Pools) {}

  get(url: string): Route | undefined {
    if (this.madeFor === this.pools.all) return this.routes.get(url);
    this.madeFor = this.pools.all;
    this.routes = emptyCache();
    return undefined;
  }

  set(url: string, route: Route): void {
    // A query often holds one listener's token, and keeping a route that is used once costs more than finding it.
    if (!route.target.includes("?")) this.routes.set(url, route);
  }
}
