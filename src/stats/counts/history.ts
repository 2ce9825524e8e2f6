import { OperatorError } from "../../base/errors.ts";
import type { Hit } from "./hit.ts";
import { dayOf, type FromThread } from "./messages.ts";
import { CountsStore } from "./store.ts";
import { CountsWriter } from "./writer.ts";

/** A GET of a podcast's episode, unless its flags say otherwise. `time` is in ms since 1970. */
export type PastHit = { time: number } & Pick<Hit, "service" | "file" | "node" | "country" | "address" | "agent"> &
  Partial<Hit>;

const EPISODE_GET = { referer: "", isHead: false, isProbe: false, isMissing: false, isPodcast: true, isEpisode: true };
const NO_LIMIT = Number.MAX_SAFE_INTEGER;

/** Stores hits in a folder's counts.db by the usual rules, as if they had been counted since `since`. It blocks. */
export function writeHistory(folder: string, since: number, hits: readonly PastHit[]): void {
  const services = [...new Set(hits.map(({ service }) => service))];
  const settings = { folder, services, days: NO_LIMIT, files: NO_LIMIT, downloads: NO_LIMIT, botPatterns: [] };
  const store = new CountsStore(folder, settings);
  store.noteServices(services, since);
  store.close();

  const writer = new CountsWriter(settings, (message: FromThread) => {
    if (message.type === "failing") throw new OperatorError(`cannot store counts in ${folder}: ${message.reason}`);
  });
  for (const [day, ofDay] of Map.groupBy(hits, ({ time }) => dayOf(time))) {
    writer.add(
      day,
      ofDay.map((hit) => ({ ...EPISODE_GET, ...hit })),
    );
  }
  writer.close();
}
