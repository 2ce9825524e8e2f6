import { pathOf } from "../../http/url.ts";
import { decodeText } from "../routing/target.ts";

// A tracking prefix is another service's URL put in front of the real one, which may lose its scheme or be escaped:
// https://op3.dev/e/dl.example.org/show/ep1.mp3. Nothing is fetched to find out, so this goes by the text.

/** One of the URLs that an enclosure leads through. */
export interface Hop {
  /** In lower case, with any port. */
  host: string;
  /** The path and query. */
  target: string;
}

const MOST_HOPS = 12;
const TRACKERS = new RegExp(
  `(?:^|\\.)(?:${[
    "op3.dev podtrac.com blubrry.com chrt.fm chtbl.com pdst.fm pdcn.co pscrb.fm podscribe.com mgln.ai arttrk.com",
    "claritaspod.com clrtpod.com byspotify.com swap.fm podkite.com podroll.fm gum.fm cohst.app zencastr.com vpixl.com",
  ]
    .join(" ")
    .replaceAll(".", "\\.")
    .replaceAll(" ", "|")})$`,
);
const ANY_HOST = /^(?:[a-z\d-]+\.)+[a-z]{2,}$/;
const ADDRESS = /^(?:(?:\d{1,3}\.){3}\d{1,3}|localhost|\[[\da-f:]+\])(?::\d+)?$|^[a-z][a-z\d.-]*\.[a-z]+:\d+$/;
/** Behind a host that is not a known tracker, a folder such as `season.one` must not pass for a host. */
const LIKELY_HOST = /\.(?:com|org|net|fm|io|example|test)$|\..+\.(?:[a-z]{2}|dev|app|info|audio|media|show)$/;

function isHost(segment: string, outer: string): boolean {
  if (TRACKERS.test(outer)) return ADDRESS.test(segment) || ANY_HOST.test(segment.toLowerCase());
  // A site often keeps its files in a folder that is named after it.
  if (`.${outer}`.endsWith(`.${segment.replace(/^www\./, "")}`)) return false;
  return ADDRESS.test(segment) || (ANY_HOST.test(segment) && LIKELY_HOST.test(segment));
}

function innerUrl({ host, target }: Hop): string | undefined {
  const path = pathOf(target);
  const query = target.slice(path.length);
  for (const { 1: segment = "", index } of path.matchAll(/\/([^/]+)/g)) {
    const rest = path.slice(index + 1);
    if (/^https?:\//i.test(rest)) return rest + query;
    if (/^https?(?::|%3A)%2F/i.test(rest)) return decodeText(rest);
    if (rest !== segment && isHost(segment, host)) return `https://${rest}${query}`;
  }
  const value = /[?&](?:url|u)=(https?(?::|%3A)[^&]*)/i.exec(query)?.[1];
  return value && (/^https?:\//i.test(value) ? value : decodeText(value));
}

/** The URL itself, then each one that it wraps, less known trackers, whose paths may hold the name of the show. */
export function hopsOf(url: string): Hop[] {
  const hops: Hop[] = [];
  for (let next = URL.parse(url); next && hops.length < MOST_HOPS; ) {
    const hop = { host: next.host, target: next.pathname + next.search };
    hops.push(hop);
    next = URL.parse(innerUrl(hop) ?? "");
  }
  return hops.filter(({ host }, index) => index === hops.length - 1 || !TRACKERS.test(host));
}
