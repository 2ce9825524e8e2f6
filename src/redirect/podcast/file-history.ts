import { join } from "node:path";
import * as z from "zod/mini";
import { describeFileError, OperatorError } from "../../base/errors.ts";
import { readStored, writeStored } from "../../base/files.ts";
import type { Log } from "../../base/log.ts";
import type { Episode } from "../../stats/episodes.ts";

const FORMAT = 1;
const STORED = z.object({
  version: z.literal(FORMAT),
  services: z.array(z.object({ name: z.string(), files: z.array(z.tuple([z.string(), z.string()])) })),
});

const MOST_EARLIER = 8;
/** Of those that no feed lists any more, for each service. */
const MOST_UNLISTED = 20_000;

/**
 * Which episode each file was last listed for. An episode keeps its downloads when its file is replaced by one of
 * another name, also if it leaves the feed for a while, or the feed moves.
 */
export class FileHistory {
  /** By service, then by file: a GUID. The oldest come first. */
  private readonly owners = new Map<string, Map<string, string>>();
  private readonly path: string | undefined;
  private isSaved = true;

  /** `folder` is `--data`, if there is one. */
  constructor(
    folder: string | undefined,
    private readonly log: Log,
  ) {
    this.path = folder === undefined ? undefined : join(folder, "episode-files.json");
  }

  /** Throws an OperatorError for a newer format. */
  async load(): Promise<void> {
    try {
      const document = this.path && (await readStored(this.path, FORMAT));
      for (const { name, files } of document ? STORED.parse(document).services : [])
        this.owners.set(name, new Map(files));
    } catch (error) {
      if (error instanceof OperatorError) throw error;
      this.log.warn("episodes' earlier files cannot be read, so their downloads are left out", { file: this.path });
    }
  }

  /** Notes the files that these episodes have now, and returns each episode with its earlier ones after them. */
  follow<Listed extends Episode>(service: string, episodes: readonly Listed[]): Listed[] {
    const owners = this.owners.get(service) ?? new Map<string, string>();
    this.owners.set(service, owners);
    // Of two that list one file the older owns it: the newer was copied from it.
    const listed = new Map(episodes.flatMap(({ guid, files }) => files.map((file) => [file, guid] as const)));
    for (const [file, guid] of listed) {
      if (owners.get(file) === guid) continue;
      owners.set(file, guid);
      this.isSaved = false;
    }
    const unlisted = [...owners].filter(([file]) => !listed.has(file));
    for (const [file] of unlisted.splice(0, Math.max(0, unlisted.length - MOST_UNLISTED))) owners.delete(file);
    const earlier = Map.groupBy(unlisted, ([, guid]) => guid);
    return episodes.map((episode) => {
      const files = earlier.get(episode.guid)?.slice(-MOST_EARLIER);
      return files ? { ...episode, files: [...episode.files, ...files.map(([file]) => file)] } : episode;
    });
  }

  /** A write that fails is tried again at the next call. */
  async save(): Promise<void> {
    if (this.isSaved || !this.path) return;
    const services = [...this.owners].map(([name, files]) => ({ name, files: [...files] }));
    try {
      await writeStored(this.path, JSON.stringify({ version: FORMAT, services }));
      this.isSaved = true;
    } catch (error) {
      this.log.warn("cannot keep episodes' files", { file: this.path, reason: describeFileError(error) });
    }
  }
}
