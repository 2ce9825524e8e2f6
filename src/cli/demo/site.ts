import type { Runtime } from "../../runtime/contract.ts";
import { tune } from "./audio.ts";
import { type Mirror, startMirror } from "./mirror.ts";

/** On the archive and on every mirror but one. */
export const EPISODE = "/shows/episode-2.wav";
/** On the archive alone. */
export const OLD_EPISODE = "/shows/episode-1.wav";
/** Both are everywhere. */
export const NEW_EPISODE = "/shows/episode-3.wav";
export const TRAILER = "/shows/trailer.wav";

/** The servers that stand behind the demo's Waypost. */
export interface Site {
  mirrors: (Mirror & { weight: number; hasEpisode: boolean })[];
  archive: Mirror;
  stop(): Promise<void>;
}

const MIRRORS = [
  { weight: 3, hasEpisode: true },
  { weight: 2, hasEpisode: true },
  { weight: 1, hasEpisode: false },
];

export function startSite(runtime: Runtime): Site {
  const common = new Map([
    [NEW_EPISODE, tune([0, 4, 7, 12])],
    [TRAILER, tune([7, 12])],
  ]);
  const recent = new Map([...common, [EPISODE, tune([3, 7, 10, 15, 10, 7, 3])]]);
  const mirrors = MIRRORS.map((plan) => ({ ...plan, ...startMirror(runtime, plan.hasEpisode ? recent : common) }));
  const archive = startMirror(runtime, new Map([...recent, [OLD_EPISODE, tune([12, 7, 3, 0])]]));
  return {
    mirrors,
    archive,
    async stop() {
      await Promise.all([...mirrors, archive].map((server) => server.stop()));
    },
  };
}
