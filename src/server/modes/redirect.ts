import { messageOf } from "../../base/errors.ts";
import { isPodcast } from "../../config/options/podcast.ts";
import type { Podcasts } from "../../redirect/podcast/podcasts.ts";
import { Redirector } from "../../redirect/redirector.ts";
import type { Mode, ModeDeps } from "./mode.ts";

/** Feeds are read by code that is loaded only once a service has one, at start-up or after a reload. */
async function followFeeds(
  deps: ModeDeps,
  { files, records }: Redirector,
): Promise<Pick<Podcasts, "problems" | "close">> {
  const { pools } = deps;
  const hasFeed = (): boolean => pools.all.some(({ options }) => isPodcast(options));
  const create = async (): Promise<Podcasts> => {
    const { Podcasts } = await import("../../redirect/podcast/podcasts.ts");
    return new Podcasts({ ...deps, files, catalog: records.episodes });
  };
  if (hasFeed()) {
    const podcasts = await create();
    await podcasts.loadCopies();
    podcasts.start();
    return podcasts;
  }
  let podcasts: Podcasts | undefined;
  let isClosed = false;
  const unsubscribe = pools.subscribe(async ({ type }) => {
    if (type !== "nodes" || !hasFeed()) return;
    unsubscribe();
    podcasts = await create();
    try {
      await podcasts.loadCopies();
      if (!isClosed) podcasts.start();
    } catch (error) {
      deps.log.error("feeds are not read", { reason: messageOf(error) });
    }
  });
  return {
    problems: () => podcasts?.problems() ?? [],
    close() {
      isClosed = true;
      unsubscribe();
      podcasts?.close();
    },
  };
}

export async function startRedirecting(deps: ModeDeps): Promise<Mode> {
  const redirector = new Redirector(deps);
  await redirector.start();
  const abandon = async (error: unknown): Promise<never> => {
    await redirector.close();
    throw error;
  };
  await redirector.status.start().catch(abandon);
  const feeds = await followFeeds(deps, redirector).catch(abandon);
  return {
    front: { fetch: redirector.fetch },
    metrics: () => redirector.metrics(),
    problems: () => [...redirector.problems(), ...feeds.problems()],
    async addRoutes(admin) {
      const { addRedirectRoutes } = await import("../../admin/redirect-routes.ts");
      addRedirectRoutes(admin, redirector, deps.pools);
    },
    close() {
      feeds.close();
      return redirector.close();
    },
  };
}
