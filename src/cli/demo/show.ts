import { DAY_MS, dayOf } from "../../stats/counts/messages.ts";

const PUBLISHED_AT_MS = 5 * 60 * 60_000;

export const SHOW_TITLE = "Signposts: a made-up show";

/** Oldest first: the title, how many days ago it came out, and its audience beside the usual one. */
const PLAN: [title: string, age: number, appeal: number][] = [
  ["Where the road forks", 58, 0.7],
  ["Milestones, and who measured them", 51, 0.8],
  ["A short history of the roundabout", 44, 1],
  ["Cairns above the tree line", 37, 0.9],
  ["The lighthouse that moved", 30, 1.6],
  ["Desire paths", 23, 1.1],
  ["Maps with deliberate mistakes", 16, 1.35],
  ["Finding north without a compass", 9, 1.2],
  ["The last ferry of the day", 2, 1.4],
];

export interface Episode {
  path: string;
  title: string;
  published: number;
  appeal: number;
  /** Its audio, as semitones. */
  notes: number[];
}

export function pathOf(number: number): string {
  return `/shows/episode-${number}.wav`;
}

/** On the archive alone. It has left the feed. */
export const OLD_EPISODE = pathOf(1);
/** On the archive and on every mirror but one. */
export const EPISODE = pathOf(2);
/** The newest, which is everywhere like the rest. */
export const LAST_NUMBER = PLAN.length + 1;

/** The episodes in the feed, oldest first. */
export function episodesAt(now: number): Episode[] {
  return PLAN.map(([title, age, appeal], index) => ({
    path: pathOf(index + 2),
    title,
    published: (dayOf(now) - age) * DAY_MS + PUBLISHED_AT_MS,
    appeal,
    notes: [0, 4, 7, 12, 7].map((note) => note + index - 6),
  }));
}
