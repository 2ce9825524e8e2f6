import { Buffer } from "node:buffer";
import { decodeHTMLStrict } from "entities/decode";
import { Parser } from "htmlparser2";
import { parseDate } from "./date.ts";
import { type Enclosure, type FeedItem, newestFirst } from "./item.ts";
import { inSlices } from "./slices.ts";

export const MOST_ITEMS = 20_000;
const MOST_ENCLOSURES = 16;
const DEEPEST = 1000;
const LONGEST_TEXT = 4096;
const LONGEST_TITLE = 500;

const TEXT_FIELDS = new Set(["title", "itunes:title", "guid", "id", "pubdate", "published", "dc:date", "updated"]);
/** Blogs attach their pictures as enclosures. */
const PICTURE = /\.(?:jpe?g|png|gif|webp|avif|svg)$/i;

type Attributes = Record<string, string | undefined>;

/** An element that is open. */
interface Element {
  name: string;
  attributes: Attributes;
  /** What relative URLs inside it start from. */
  base: string;
}

class Draft {
  readonly texts = new Map<string, string>();
  readonly enclosures: Enclosure[] = [];
  readonly alternates: Enclosure[] = [];
  /** Media RSS. It stands in where an item has no enclosure. */
  readonly media: Enclosure[] = [];

  constructor(readonly element: Element) {}

  finish(): FeedItem | undefined {
    const all = [...(this.enclosures.length > 0 ? this.enclosures : this.media), ...this.alternates];
    const enclosures = all.filter(({ url }, index) => all.findIndex((other) => other.url === url) === index);
    if (enclosures.length === 0) return undefined;
    const text = (name: string): string => this.texts.get(name)?.trim() ?? "";
    // Titles often hold HTML's entities, which XML does not know.
    const title = decodeHTMLStrict(text("title") || text("itunes:title")).replace(/\s+/g, " ");
    const dates = ["pubdate", "published", "dc:date", "updated"].map((name) => text(name).replace(/\s+/g, " "));
    return {
      guid: detached(text("guid") || text("id")) || undefined,
      title: detached(title.slice(0, LONGEST_TITLE)),
      published: dates.map(parseDate).find((date) => date !== undefined),
      enclosures: enclosures.slice(0, MOST_ENCLOSURES),
    };
  }
}

/** A copy, since a slice would keep its piece of the feed in memory. */
function detached(text: string): string {
  return Buffer.from(text).toString();
}

function add(list: Enclosure[], address: string | undefined, base: string, { length, type }: Attributes): void {
  if (!address?.trim() || address.length > LONGEST_TEXT || list.length >= MOST_ENCLOSURES) return;
  const url = URL.parse(address.trim(), base);
  const mediaType = /^\s*([\w.+-]{1,60}\/[\w.+-]{1,60})/.exec(type ?? "")?.[1]?.toLowerCase();
  if (!url || !/^https?:$/.test(url.protocol)) return;
  if (PICTURE.test(url.pathname) || mediaType?.startsWith("image/") || mediaType === "text/html") return;
  const bytes = /^\s*\d{1,15}\s*$/.test(length ?? "") ? Number(length) : 0;
  // Feeds write 0 or 1 for a length that they do not know.
  list.push({
    url: url.origin + url.pathname + url.search,
    length: bytes > 1 ? bytes : undefined,
    type: mediaType && detached(mediaType),
  });
}

/** Collects the items from the parser's events. It throws as soon as the document cannot be a feed. */
class Collector {
  items: FeedItem[] = [];
  total = 0;
  state: "before" | "inside" | "complete" = "before";
  private readonly open: Element[] = [];
  private prefix = "";
  private draft: Draft | undefined;
  private field: Element | undefined;

  constructor(private readonly url: string) {}

  onopentag(tag: string, attributes: Attributes): void {
    if (this.state === "complete") return;
    if (this.state === "before" && !this.enterRoot(tag)) return;
    if (this.open.length >= DEEPEST) throw new Error(`its elements are nested more than ${DEEPEST} deep`);
    const parent = this.open.at(-1);
    const outerBase = parent?.base ?? this.url;
    const ownBase = attributes["xml:base"];
    const base = (ownBase && ownBase.length <= LONGEST_TEXT && URL.parse(ownBase, outerBase)?.href) || outerBase;
    const element = { name: tag.startsWith(this.prefix) ? tag.slice(this.prefix.length) : tag, attributes, base };
    this.open.push(element);
    if (element.name === "item" || element.name === "entry") {
      this.finishItem();
      this.draft = new Draft(element);
    } else if (this.draft && parent) {
      this.readChild(this.draft, element, parent);
    }
  }

  ontext(text: string): void {
    if (!this.draft || !this.field) return;
    const { texts } = this.draft;
    const before = texts.get(this.field.name) ?? "";
    if (before.length < LONGEST_TEXT) texts.set(this.field.name, before + text.slice(0, LONGEST_TEXT - before.length));
  }

  onclosetag(_tag: string, isImplied: boolean): void {
    const element = this.open.pop();
    if (!element) return;
    if (element === this.field) this.field = undefined;
    if (element === this.draft?.element) this.finishItem();
    if (this.open.length === 0 && !isImplied) this.state = "complete";
  }

  keepNewest(): void {
    if (this.items.length > MOST_ITEMS) this.items = this.items.sort(newestFirst).slice(0, MOST_ITEMS);
  }

  private enterRoot(tag: string): boolean {
    const [, prefix = "", name] = /^(.*:)?(.*)$/s.exec(tag) ?? [];
    if (name === "html") throw new Error("it is an HTML page, not a feed");
    if (name !== "rss" && name !== "feed" && name !== "rdf") return false;
    if (name === "feed") this.prefix = prefix;
    this.state = "inside";
    return true;
  }

  private readChild(draft: Draft, element: Element, parent: Element): void {
    const { name, attributes, base } = element;
    // A feed may give a namespace any prefix.
    if (name.endsWith(":source") && parent.name.endsWith(":alternateenclosure")) {
      const type = attributes.contenttype ?? parent.attributes.type;
      // A source of another type is a torrent or the like, whose length is not the audio's.
      const length = type === parent.attributes.type ? parent.attributes.length : undefined;
      add(draft.alternates, attributes.uri, base, { type, length });
    } else if (name === "media:content" && attributes.medium !== "image") {
      add(draft.media, attributes.url, base, { type: attributes.type, length: attributes.filesize });
    } else if (name === "enclosure") {
      add(draft.enclosures, attributes.url, base, attributes);
    } else if (parent !== draft.element) {
      return;
    } else if (/(?:^|:)link$/.test(name) && attributes.rel === "enclosure") {
      add(draft.enclosures, attributes.href, base, attributes);
    } else if (TEXT_FIELDS.has(name) && !draft.texts.has(name)) {
      this.field = element;
    }
  }

  private finishItem(): void {
    const item = this.draft?.finish();
    this.draft = this.field = undefined;
    if (!item) return;
    this.total++;
    if (this.items.push(item) >= 2 * MOST_ITEMS) this.keepNewest();
  }
}

/**
 * The items of an RSS or Atom feed that have an enclosure, and how many there were before `MOST_ITEMS` cut them. The
 * parser forgives what apps forgive, such as a bare `&`, and reads no DTD, so entities neither expand nor load.
 */
export async function parseFeed(pieces: Iterable<string>, url: string): Promise<{ items: FeedItem[]; total: number }> {
  const collector = new Collector(url);
  const parser = new Parser(collector, { xmlMode: true, lowerCaseTags: true, lowerCaseAttributeNames: true });
  await inSlices(pieces, (piece) => parser.write(piece));
  parser.end();
  if (collector.state === "before") throw new Error("it is not an RSS or Atom feed");
  if (collector.state === "inside") throw new Error("it breaks off before its closing tag");
  collector.keepNewest();
  return { items: collector.items, total: collector.total };
}
