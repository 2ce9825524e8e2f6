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
});

export type Enclosure = z.infer<typeof ENCLOSURE>;
export type FeedItem = z.infer<typeof FEED_ITEM>;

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
