import type { PastHit } from "../../stats/counts/history.ts";
import { DAY_MS, dayOf } from "../../stats/counts/messages.ts";
import { APPS, weighted } from "./listeners.ts";
import type { Episode } from "./show.ts";

const USUAL_FIRST_DAY = 220;
/** How quickly an episode's downloads fall off, as a power of its age. */
const DECAY = 1.05;
const COUNTRIES = weighted({ US: 36, GB: 19, DE: 11, CA: 9, AU: 7, NL: 5, SE: 4, IE: 3, FR: 3, NZ: 2, JP: 1 });

/** Requests that the rules leave out, each with how many there are for one download. */
const NOISE: [share: number, hit: Partial<PastHit>][] = [
  [0.07, { isProbe: true }],
  [0.05, { agent: "ExampleBot/1.0" }],
  [0.03, { agent: "atc/1.0 watchOS/11.1" }],
  [0.02, { agent: "iTMS" }],
  [0.01, { isHead: true }],
];

function pick(values: readonly string[]): string {
  return values[Math.floor(Math.random() * values.length)] as string;
}

/** Made-up requests for each episode, from its publication until `now`. `nodes` are the base URLs that served them. */
export function madeUpHits(episodes: readonly Episode[], nodes: readonly string[], now: number): PastHit[] {
  const hits: PastHit[] = [];
  for (const { path, published, appeal } of episodes) {
    for (let day = dayOf(published); day <= dayOf(now); day++) {
      const partOfDay = Math.min(1, now / DAY_MS - day);
      const usual = (USUAL_FIRST_DAY * appeal) / (day - dayOf(published) + 1) ** DECAY;
      for (let left = Math.round(usual * partOfDay * (0.8 + Math.random() * 0.4)); left > 0; left--) {
        const hit = {
          time: day * DAY_MS,
          service: "default",
          file: path.slice(1),
          node: pick(nodes),
          country: pick(COUNTRIES),
          address: `198.18.${left >> 8}.${left & 255}`,
          agent: pick(APPS),
        };
        hits.push(hit);
        for (const [share, noise] of NOISE) if (Math.random() < share) hits.push({ ...hit, ...noise });
      }
    }
  }
  return hits;
}
