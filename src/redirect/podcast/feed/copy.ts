import { createHash } from "node:crypto";
import { join } from "node:path";
import * as z from "zod/mini";
import { readStored, writeStored } from "../../../base/files.ts";
import { FEED_ITEM, type FeedItem } from "./item.ts";
import { inSlices } from "./slices.ts";

const FORMAT = 1;
const COPY = z.object({ version: z.literal(FORMAT), items: z.array(z.unknown()) });

const ITEMS_PER_WRITE = 500;

function* encoded(items: readonly FeedItem[]): Generator<string> {
  yield `{"version":${FORMAT},"items":[`;
  for (let start = 0; start < items.length; start += ITEMS_PER_WRITE) {
    yield (start > 0 ? "," : "") + JSON.stringify(items.slice(start, start + ITEMS_PER_WRITE)).slice(1, -1);
  }
  yield "]}";
}

/** The items of a feed's last good reading, in the `--data` folder. */
export class FeedCopy {
  readonly path: string;

  /** The name leaves out the feed's password, so that the copy outlives a change of it. */
  constructor(folder: string, address: string) {
    const { origin, pathname, search } = new URL(address);
    const hash = createHash("sha256").update(origin + pathname + search);
    this.path = join(folder, `feed-${hash.digest("hex").slice(0, 16)}.json`);
  }

  /** Undefined if there is none. It throws an OperatorError for a newer format, and another error for damage. */
  async read(): Promise<FeedItem[] | undefined> {
    const document = await readStored(this.path, FORMAT);
    if (document === undefined) return undefined;
    const items: FeedItem[] = [];
    await inSlices(COPY.parse(document).items, (item) => items.push(FEED_ITEM.parse(item)));
    return items;
  }

  write(items: readonly FeedItem[]): Promise<void> {
    return writeStored(this.path, encoded(items));
  }
}
