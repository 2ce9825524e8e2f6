import { httpUrl, kind, listOf, parseBaseUrl } from "../kinds.ts";
import type { OptionGroup } from "./option.ts";

/** A feed's URL may hold a comma, so one divides the list only where another URL or nothing follows it. */
const URL_SEPARATOR = /\s*\n\s*|\s*[\s,|]\s*(?=https?:\/\/|$)/i;

const feedUrls = listOf(
  "URLS",
  "http:// or https:// URLs",
  URL_SEPARATOR,
  (text) => httpUrl.schema.safeParse(text).data,
);

export function isUrl(text: string): boolean {
  return /^[a-z][a-z\d+]*:\/\//i.test(text);
}

const folderOrUrl = kind(
  "FOLDER|URL",
  "the folder that holds bots.json and apps.json, or its http:// or https:// URL with no password, ? or #",
  (text) => (text === "" || /\.json$/i.test(text) ? undefined : isUrl(text) ? parseBaseUrl(text) : text),
);

export const podcast = {
  feed: {
    kind: feedUrls,
    help: "The service's podcast feeds; turns on podcast counting and the file check",
    perService: true,
    secret: "url",
  },
  agents: {
    kind: folderOrUrl,
    otherwise: "a built-in table",
    help: "OPAWG's user-agent files, which name a podcast's apps, devices and crawlers; a URL is read weekly",
    needsRestart: true,
  },
} as const satisfies OptionGroup;

export function isPodcast({ feed }: { feed: readonly string[] | undefined }): boolean {
  return feed !== undefined && feed.length > 0;
}
