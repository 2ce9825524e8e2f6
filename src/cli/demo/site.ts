import type { Runtime } from "../../runtime/contract.ts";
import { tune } from "./audio.ts";
import { type Mirror, startMirror } from "./mirror.ts";
import { EPISODE, type Episode, episodesAt, OLD_EPISODE } from "./show.ts";
import { startWebsite, type Website } from "./website.ts";

/** The servers that stand behind the demo's Waypost. */
export interface Site {
  episodes: Episode[];
  mirrors: (Mirror & { weight: number; hasEpisode: boolean })[];
  archive: Mirror;
  website: Website;
  stop(): Promise<void>;
}

const MIRRORS = [
  { weight: 3, hasEpisode: true },
  { weight: 2, hasEpisode: true },
  { weight: 1, hasEpisode: false },
];

export function startSite(runtime: Runtime): Site {
  const episodes = episodesAt(Date.now());
  const listed = new Map(episodes.map(({ path, notes }) => [path, tune(notes)]));
  const allButOne = new Map([...listed].filter(([path]) => path !== EPISODE));
  const mirrors = MIRRORS.map((plan) => ({ ...plan, ...startMirror(runtime, plan.hasEpisode ? listed : allButOne) }));
  const archive = startMirror(runtime, new Map([[OLD_EPISODE, tune([12, 7, 3, 0])], ...listed]));
  const website = startWebsite(runtime, episodes, listed);
  return {
    episodes,
    mirrors,
    archive,
    website,
    async stop() {
      await Promise.all([...mirrors, archive, website].map((server) => server.stop()));
    },
  };
}
