import { createHash } from "node:crypto";
import { readFile, rename, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import process from "node:process";
import * as z from "zod/mini";
import { codeOf, OperatorError } from "../../../base/errors.ts";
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
    const text = await readFile(this.path, "utf8").catch((error) => {
      if (codeOf(error) !== "ENOENT") throw error;
    });
    if (text === undefined) return undefined;
    const document = JSON.parse(text);
    if (document?.version > FORMAT) {
      throw new OperatorError(`${this.path} was written by a newer Waypost; upgrade, or move the file away`);
    }
    const items: FeedItem[] = [];
    await inSlices(COPY.parse(document).items, (item) => items.push(FEED_ITEM.parse(item)));
    return items;
  }

  /** As `replaceFile`, but no redirect waits for the disk. */
  async write(items: readonly FeedItem[]): Promise<void> {
    const draft = `${this.path}.${process.pid}.tmp`;
    try {
      await writeFile(draft, encoded(items), { mode: 0o600, flush: true });
      await rename(draft, this.path);
    } finally {
      await rm(draft, { force: true });
    }
  }
}
