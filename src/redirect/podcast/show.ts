import type { Pool } from "../../pool/pool.ts";
import type { Pools } from "../../pool/pools.ts";
import type { Episode } from "../../stats/episodes.ts";
import { type Enclosure, type FeedItem, newestFirst, withoutQuery } from "./feed/item.ts";
import { inSlices } from "./feed/slices.ts";
import { type Match, matchEnclosure } from "./match.ts";
import { hopsOf } from "./prefixes.ts";

export interface ShowEpisode extends Episode {
  files: string[];
  /** Those that are in the feed now. There is at least one. */
  enclosures: (Enclosure & Match)[];
}

/** What a service's feeds say, in terms of its files. */
export interface Show {
  /** Newest first. */
  episodes: ShowEpisode[];
  /** Items none of whose enclosures is a file of any service, newest first. */
  unmatched: FeedItem[];
  /** Those of them that were meant to be. */
  mistyped: FeedItem[];
  /** Feeds that have enclosures, but none of this service's. */
  strangers: { url: string; example: FeedItem }[];
}

/** A private feed may repeat its token in each GUID. */
function guidOf({ guid, enclosures }: FeedItem, secrets: readonly string[]): string {
  const own = guid ?? withoutQuery(enclosures[0]?.url ?? "");
  return secrets.reduce((text, secret) => text.replaceAll(secret, "***"), own);
}

function secretsOf(feedUrl: string): string[] {
  const { username, password, search } = new URL(feedUrl);
  const pairs = search.slice(1).split("&");
  return [...(password ? [`${username}:${password}`] : []), ...pairs.filter((pair) => pair.length >= 8)];
}

/** Items with one GUID, as in an MP3 feed and its Opus twin, are one episode. */
export async function buildShow(
  pool: Pool,
  pools: Pools,
  feeds: readonly { url: string; items: readonly FeedItem[] | undefined }[],
): Promise<Show> {
  const episodes = new Map<string, ShowEpisode>();
  const show: Show = { episodes: [], unmatched: [], mistyped: [], strangers: [] };
  const isAnothers = ({ url }: Enclosure): boolean =>
    pools.all.some((other) => other !== pool && other.options.feed && matchEnclosure(url, other, pools));
  for (const { url, items = [] } of feeds) {
    const secrets = secretsOf(url);
    let matched = 0;
    await inSlices(items, (item) => {
      const enclosures = item.enclosures.flatMap((enclosure) => {
        const match = matchEnclosure(enclosure.url, pool, pools);
        return match ? [{ ...enclosure, ...match }] : [];
      });
      if (enclosures.length === 0) {
        if (!item.enclosures.some(isAnothers)) show.unmatched.push(item);
        return;
      }
      matched++;
      const guid = guidOf(item, secrets);
      const files = enclosures.map(({ download }) => download.file);
      const title = item.title || (files[0] as string);
      const { published } = item;
      const episode = episodes.get(guid) ?? { service: pool.name, guid, title, published, files: [], enclosures: [] };
      episodes.set(guid, episode);
      episode.enclosures.push(...enclosures);
      episode.files.push(...files);
    });
    if (items[0] && matched === 0) show.strangers.push({ url, example: items[0] });
  }
  await inSlices(episodes.values(), (episode) =>
    show.episodes.push({ ...episode, files: [...new Set(episode.files)] }),
  );
  show.episodes.sort(newestFirst);
  show.unmatched.sort(newestFirst);
  return { ...show, mistyped: mistypedItems(show) };
}

/**
 * Items on Waypost's own host that name no file of it, as with a mistyped service. Those from before the show moved
 * are left out, since that host may serve them in another way.
 */
function mistypedItems({ episodes, unmatched }: Show): FeedItem[] {
  const ours = episodes.filter(({ enclosures }) => enclosures.some(({ isDirect }) => !isDirect));
  const hosts = new Set(
    ours.flatMap(({ enclosures }) => enclosures.flatMap(({ host, isDirect }) => (isDirect ? [] : host))),
  );
  const movedAt = ours.at(-1)?.published ?? 0;
  const isOnOurHost = ({ url }: Enclosure): boolean => hosts.has(hopsOf(url).at(-1)?.host ?? "");
  return unmatched.filter(
    ({ published = movedAt, enclosures }) => published >= movedAt && enclosures.some(isOnOurHost),
  );
}

export function isPublished({ published }: { published?: number | undefined }, wallTime: number): boolean {
  return (published ?? 0) <= wallTime;
}

/**
 * The hosts that are not Waypost, such as a show's former home: files of theirs are missing, and none was found. The
 * newest episode's host is never one, or a show with nothing on its mirrors would pass.
 */
export function foreignHosts(
  files: Iterable<{ host: string; isFound: boolean }>,
  { episodes }: Show,
  wallTime: number,
): Set<string> {
  const [found, missing] = [new Set<string>(), new Set<string>()];
  for (const { host, isFound } of files) (isFound ? found : missing).add(host);
  const newest = episodes.find((episode) => isPublished(episode, wallTime)) ?? episodes[0];
  if (newest?.enclosures[0]) found.add(newest.enclosures[0].host);
  return missing.difference(found);
}
