import { createHash } from "node:crypto";
import { startServer } from "./http.ts";

export const DAY = 86_400_000;
export const PUBLIC = "https://dl.example.org";

/** An item for `file`, published `daysAgo`. The mirrors of mirrors.ts hold 5 bytes of audio/mpeg. */
export function item(file, daysAgo = 1, { url = `${PUBLIC}/${file}`, guid = file, length = 5, more = "" } = {}) {
  const date = new Date(Date.now() - daysAgo * DAY).toUTCString();
  return `<item><title>Title of ${file}</title>${guid ? `<guid>${guid}</guid>` : ""}<pubDate>${date}</pubDate>
    <enclosure url="${url.replaceAll("&", "&amp;")}" length="${length}" type="audio/mpeg"/>${more}</item>`;
}

export function rss(...items) {
  return `<?xml version="1.0"?>\n<rss version="2.0"><channel><title>Show</title>${items.join("\n")}</channel></rss>`;
}

/** Serves `feed.body` at `feed.address`, with an ETag. Set `serve` to answer in another way. */
export async function startFeed(...items) {
  const feed = await startServer((request, response) => {
    if (feed.serve) return feed.serve(request, response);
    const ETag = `"${createHash("md5").update(feed.body).digest("hex")}"`;
    if (request.headers["if-none-match"] === ETag) return response.writeHead(304).end();
    response.writeHead(200, { ETag, "Content-Type": "application/rss+xml" }).end(feed.body);
  });
  return Object.assign(feed, { body: rss(...items), address: `${feed.url}/feed.xml` });
}

/** The `files` of a mirror that holds these. */
export function holding(...files) {
  return Object.fromEntries(files.map((file) => [`/${file}`, "audio"]));
}
