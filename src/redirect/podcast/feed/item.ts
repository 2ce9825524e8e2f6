import * as z from "zod/mini";

const ENCLOSURE = z.object({
  /** Absolute, with no user or password. */
  url: z.string().check(z.regex(/^https?:\/\//)),
  /** In bytes. */
  length: z.optional(z.number()),
  type: z.optional(z.string()),
});

export const FEED_ITEM = z.object({
  guid: z.optional(z.string()),
  title: z.string(),
  /** In Unix ms. */
  published: z.optional(z.number()),
  /** The enclosure, then its alternates. */
  enclosures: z.array(ENCLOSURE),
  /** Enclosure URLs that this GUID had before. Their downloads are still the episode's. */
  earlier: z.optional(z.array(z.string())),
});

export type Enclosure = z.infer<typeof ENCLOSURE>;
export type FeedItem = z.infer<typeof FEED_ITEM>;

const MOST_EARLIER = 8;

/** A URL less its query, which may hold a listener's token. `url=` stays, since it names the file. */
export function withoutQuery(url: string): string {
  const [path = "", query = ""] = url.split(/\?(.*)/s);
  const named = /(?:^|&)(url=[^&]*?)(?:$|&|\?|%3F)/i.exec(query)?.[1];
  return named === undefined ? path : `${path}?${named}`;
}

/** Undated items come last. */
export function newestFirst(a: Pick<FeedItem, "published">, b: Pick<FeedItem, "published">): number {
  return (b.published ?? 0) - (a.published ?? 0);
}

/** `item`, remembering the enclosures that it had `before`, as when a corrected recording gets a new name. */
export function withHistory(item: FeedItem, before: FeedItem | undefined): FeedItem {
  if (!before) return item;
  const earlier = new Set([...before.enclosures.map(({ url }) => withoutQuery(url)), ...(before.earlier ?? [])]);
  for (const { url } of item.enclosures) earlier.delete(withoutQuery(url));
  return earlier.size === 0 ? item : { ...item, earlier: [...earlier].slice(0, MOST_EARLIER) };
}
