import { createHash } from "node:crypto";
import { DEFAULT_SERVICE } from "../../config/config.ts";
import { shown } from "../../config/setting.ts";
import type { Problem } from "../../status/problem.ts";
import { counted } from "../../status/wording.ts";
import { type FeedItem, withoutQuery } from "./feed/item.ts";
import type { FeedReader } from "./feed/reader.ts";
import type { EpisodeFile, Gaps } from "./holdings.ts";
import { isPublished, type Show } from "./show.ts";

const MOST_NAMED = 3;

/** Two feeds may differ only in their query, which is not shown. */
function subjectOf(service: string, url: string): string {
  const { origin, pathname, search } = new URL(url);
  const mark = search && `#${createHash("sha256").update(search).digest("hex").slice(0, 4)}`;
  return `${service}:${origin}${pathname}${mark}`;
}

export function feedProblem(service: string, { url, name, fault, items }: FeedReader): Problem[] {
  if (!fault) return [];
  const effect = items
    ? "Its last good reading is in use"
    : "Redirects and counts go on, but its episodes are not known";
  const title = `A feed of ${service} cannot be updated`;
  const detail = `${name}: ${fault.reason}. ${effect}.`;
  return [{ key: `feed:${subjectOf(service, url)}`, level: "warn", title, detail, since: fault.since }];
}

/** Says what an enclosure's URL is, and what it should be. */
export function misdirection(service: string, { enclosures }: Pick<FeedItem, "enclosures">): string {
  const form = service === DEFAULT_SERVICE ? "/FILE" : `/${service}/FILE`;
  return `${withoutQuery(enclosures[0]?.url ?? "")} should be Waypost's address, then ${form}`;
}

/** Older episodes may stay where they were before the show moved, so only the newest has to go through Waypost. */
export function enclosureProblems(service: string, show: Show, wallTime: number): Problem[] {
  const strangers = show.strangers.map(
    ({ url, example }): Problem => ({
      key: `feed-unmatched:${subjectOf(service, url)}`,
      level: "warn",
      title: `No enclosure in a feed of ${service} is one of its files`,
      detail: `In ${shown(url, "url")}, ${misdirection(service, example)}.`,
    }),
  );
  const [mistyped] = show.mistyped;
  if (mistyped) {
    const title = `${counted(show.mistyped.length, "enclosure")} of ${service} may lead nowhere`;
    const detail = `In "${mistyped.title}", ${misdirection(service, mistyped)}.`;
    return [...strangers, { key: `enclosure-unmatched:${service}`, level: "warn", title, detail }];
  }
  const ours = show.episodes.find((episode) => isPublished(episode, wallTime));
  const other = show.unmatched.find((item) => isPublished(item, wallTime));
  const isOtherNewer = other && (other.published ?? 0) > (ours?.published ?? 0);
  const bypassing = isOtherNewer ? other : ours?.enclosures.every(({ isDirect }) => isDirect) ? ours : undefined;
  if (strangers.length > 0 || !bypassing) return strangers;
  const title = `The newest episode of ${service} does not go through Waypost`;
  const detail = `It is not counted, and has no other mirror: ${misdirection(service, bypassing)}.`;
  return [{ key: `episode-bypasses:${service}`, level: "warn", title, detail }];
}

function listed(files: readonly EpisodeFile[]): string {
  const names = files.slice(0, MOST_NAMED).map(({ episode, download }) => `"${episode.title}" (${download.file})`);
  return names.join(", ") + (files.length > MOST_NAMED ? ` and ${files.length - MOST_NAMED} more` : "");
}

export function gapProblems(service: string, { missing, unmirrored }: Gaps): Problem[] {
  const report = (kind: string, level: Problem["level"], files: EpisodeFile[], effect: string): Problem[] => {
    if (files.length === 0) return [];
    const episodes = counted(new Set(files.map(({ episode }) => episode)).size, "published episode");
    const detail = `${listed(files)}. ${effect}; waypost verify shows what each mirror says.`;
    return [{ key: `${kind}:${service}`, level, title: `No mirror has ${episodes} of ${service}`, detail }];
  };
  return [
    ...report("episodes-missing", "bad", missing, "Listeners get an error"),
    ...report("episodes-unmirrored", "warn", unmirrored, "Listeners all go to the failback"),
  ];
}
