import { targetOf } from "../../http/url.ts";
import type { Runtime } from "../../runtime/contract.ts";
import { cover } from "./cover.ts";
import { type Files, LOOPBACK } from "./mirror.ts";
import { type Episode, SHOW_TITLE } from "./show.ts";

const ABOUT = "The show of the Waypost demo. Its episodes are short tunes, and its listeners are made up.";

/** Serves the show's feed and artwork. */
export interface Website {
  feedUrl: string;
  /** The enclosures go through Waypost, so requests for the feed wait until its URL is known. */
  publish(waypostUrl: string): void;
  stop(): Promise<void>;
}

/** No title of the show holds a character that XML would need escaped. */
function feedOf(episodes: readonly Episode[], files: Files, url: string, waypostUrl: string): string {
  const items = episodes.toReversed().map(
    ({ path, title, published }) => `
    <item>
      <title>${title}</title>
      <guid isPermaLink="false">waypost-demo:${path}</guid>
      <pubDate>${new Date(published).toUTCString()}</pubDate>
      <enclosure url="${waypostUrl}${path}" length="${files.get(path)?.length}" type="audio/wav"/>
    </item>`,
  );
  return `<?xml version="1.0" encoding="UTF-8"?>
<rss version="2.0" xmlns:atom="http://www.w3.org/2005/Atom" xmlns:itunes="http://www.itunes.com/dtds/podcast-1.0.dtd">
  <channel>
    <title>${SHOW_TITLE}</title>
    <description>${ABOUT}</description>
    <link>${url}/</link>
    <atom:link href="${url}/feed.xml" rel="self" type="application/rss+xml"/>
    <language>en</language>
    <itunes:category text="History"/>
    <itunes:explicit>false</itunes:explicit>
    <itunes:image href="${url}/cover.png"/>${items.join("")}
  </channel>
</rss>
`;
}

export function startWebsite(runtime: Runtime, episodes: readonly Episode[], files: Files): Website {
  const waypostUrl = Promise.withResolvers<string>();
  const listener = runtime.listen({ host: LOOPBACK, port: 0, idleTimeout: 0 }, async (request) => {
    const [path] = targetOf(request.url).split("?");
    if (path === "/") return new Response(`${SHOW_TITLE}\n\n${ABOUT}\n`);
    if (path === "/cover.png") return new Response(cover(), { headers: { "content-type": "image/png" } });
    if (path !== "/feed.xml") return new Response("Not found\n", { status: 404 });
    const feed = feedOf(episodes, files, url, await waypostUrl.promise);
    return new Response(feed, { headers: { "content-type": "application/rss+xml; charset=utf-8" } });
  });
  const url: string = `http://${LOOPBACK}:${listener.port}`;
  return { feedUrl: `${url}/feed.xml`, publish: waypostUrl.resolve, stop: () => listener.stop(0) };
}
