import { checksFiles } from "../../config/config.ts";
import type { Pool } from "../../pool/pool.ts";
import type { Source } from "../../pool/source.ts";
import { isAnswer, type Verdict } from "../check/verdict.ts";
import type { Match } from "./match.ts";
import { dueAt, type Sighting } from "./schedule.ts";
import { foreignHosts, isPublished, type Show, type ShowEpisode } from "./show.ts";

const MOST_FILES = 5000;
/** Half of the answer cache, so that listeners' answers have room. */
const MOST_ANSWERS = 40_000;
const URGENT_FILES = 10;
const FAILURES_AS_A_MISS = 3;
/** After this long, an episode may have moved from the mirrors to the failback. */
const NEW_FOR_MS = 7 * 86_400_000;

export interface EpisodeFile extends Match {
  episode: ShowEpisode;
  /** What the feed says. */
  length: number | undefined;
  sightings: Map<Source, Sighting>;
}

/** What is wrong with a show's published episodes, newest first. */
export interface Gaps {
  /** On no mirror, and not on a failback either. */
  missing: EpisodeFile[];
  /** New, and on no mirror; the failback has them, or may have. */
  unmirrored: EpisodeFile[];
  foreignHosts: Set<string>;
}

/** Which source has which of a show's files, as far as any check has shown, and what to ask next. */
export class Holdings {
  show: Show = { episodes: [], unmatched: [], mistyped: [], strangers: [] };
  private files: EpisodeFile[] = [];
  private byId = new Map<string, EpisodeFile>();
  private reported = new Set<EpisodeFile>();
  /** What the file check filed each source's answers under. When that changes, it has forgotten them. */
  private stamps = new Map<Source, string>();
  private stampedRevision: number | undefined;

  constructor(readonly pool: Pool) {}

  /** The sources that listeners are sent to now. */
  get sources(): Source[] {
    const { nodes, failback, options } = this.pool;
    if (!checksFiles(options)) return [];
    const serving = nodes.filter((node) => node.serving);
    return failback && failback.health.state !== "down" ? [...serving, failback] : serving;
  }

  /** Files that stay keep what is known of them. */
  follow(show: Show, wallTime: number): void {
    const most = Math.min(MOST_FILES, MOST_ANSWERS / Math.max(1, this.pool.sources.length));
    // An episode that is due tomorrow matters as much as yesterday's, and one that is due next year does not.
    const distance = ({ published }: ShowEpisode): number => Math.abs(wallTime - (published ?? 0));
    const byId = new Map<string, EpisodeFile>();
    for (const episode of show.episodes.toSorted((a, b) => distance(a) - distance(b))) {
      for (const { download, host, isDirect, length } of episode.enclosures) {
        if (byId.size >= most || byId.has(download.fileId)) continue;
        const sightings = this.byId.get(download.fileId)?.sightings ?? new Map();
        byId.set(download.fileId, { download, host, isDirect, episode, length, sightings });
      }
    }
    [this.show, this.byId, this.files] = [show, byId, [...byId.values()]];
    this.followSources();
  }

  /** Returns whether it was about an episode. */
  note(source: Source, fileId: string, verdict: Verdict, now: number): boolean {
    const sightings = this.byId.get(fileId)?.sightings;
    if (!sightings || source.role === "reference" || !this.stamps.has(source)) return false;
    const last = sightings.get(source);
    const saysNothing = verdict.finding === "limited" || verdict.finding === "skipped";
    sightings.set(source, {
      verdict: saysNothing ? last?.verdict : verdict,
      at: now,
      misses: verdict.finding === "has" ? 0 : (last?.misses ?? 0) + 1,
      isUnsettled: !isAnswer(verdict),
    });
    return true;
  }

  /** The feed's size for a file, if a source other than `mirror` bears it out: a feed's sizes alone are often wrong. */
  trueSize(fileId: string, mirror: Source): number | undefined {
    const { length, sightings = [] } = this.byId.get(fileId) ?? {};
    return [...sightings].some(([source, { verdict }]) => source !== mirror && verdict?.length === length)
      ? length
      : undefined;
  }

  /** The mirrors whose copy passed, and is cut short by what `source` has now shown. */
  shorterThan(source: Source, fileId: string): Source[] {
    const { length = 0, sightings } = this.byId.get(fileId) ?? {};
    if (this.pool.reference || sightings?.get(source)?.verdict?.length !== length) return [];
    const isShorter = ({ verdict }: Sighting): boolean => (verdict?.length || length) < length;
    return [...sightings].flatMap(([other, sighting]) => (other.role === "node" && isShorter(sighting) ? other : []));
  }

  /** Has every file that was not found asked for again soon. */
  retryMisses(): void {
    for (const { sightings } of this.files) {
      for (const sighting of sightings.values()) if (sighting.misses > 0) sighting.at = Number.NEGATIVE_INFINITY;
    }
  }

  /**
   * The file to ask `source` for now, or else when there will be one. The newest files and those never asked for come
   * before renewals, which could otherwise take all of a slow mirror's turns.
   */
  next(source: Source, now: number, isOut: (file: EpisodeFile) => boolean): EpisodeFile | number {
    this.followSources();
    let renewal: EpisodeFile | undefined;
    let soonest = Number.POSITIVE_INFINITY;
    const mirrors = source.role === "failback" ? this.mirrors() : undefined;
    for (const [rank, file] of this.files.entries()) {
      const sighting = file.sightings.get(source);
      const isUrgent = rank < URGENT_FILES || this.reported.has(file);
      const due = sighting ? dueAt(sighting, rank, isUrgent, this.pool.options) : now;
      if (due > now) soonest = Math.min(soonest, due);
      else if (isOut(file) || (mirrors && !isOnNoMirror(file, mirrors))) continue;
      else if (!sighting || isUrgent) return file;
      else renewal ??= file;
    }
    return renewal ?? soonest;
  }

  gaps(wallTime: number): Gaps {
    const { failback, options } = this.pool;
    const mirrors = checksFiles(options) ? this.mirrors() : [];
    const onFailback = ({ sightings }: EpisodeFile) => failback && sightings.get(failback)?.verdict?.finding;
    const absent = this.files.filter((file) => isPublished(file.episode, wallTime) && isOnNoMirror(file, mirrors));
    const lost = new Set(absent.filter((file) => !failback || onFailback(file) === "lacks"));
    const known = this.files.flatMap((file) => {
      const isFound = file.isDirect || [...file.sightings.values()].some(({ verdict }) => exists(verdict));
      return isFound || lost.has(file) ? [{ host: file.host, isFound }] : [];
    });
    const foreign = foreignHosts(known, this.show, wallTime);
    const newest = this.show.episodes.find((episode) => isPublished(episode, wallTime));
    const isNew = ({ episode }: EpisodeFile): boolean =>
      episode === newest || wallTime - (episode.published ?? 0) < NEW_FOR_MS;
    // The failback's answer is a moment away, and decides which problem it is.
    const awaitsFailback = ({ sightings }: EpisodeFile): boolean =>
      failback !== undefined && failback.health.state !== "down" && !sightings.has(failback);
    const missing = [...lost].filter(({ host }) => !foreign.has(host));
    const unmirrored = absent.filter((file) => !lost.has(file) && isNew(file) && !awaitsFailback(file));
    this.reported = new Set([...missing, ...unmirrored].slice(0, URGENT_FILES));
    return { missing, unmirrored, foreignHosts: foreign };
  }

  /** Those that serve, or may once their first ping is back. */
  private mirrors(): Source[] {
    return [...this.pool.nodes.filter((node) => node.serving), ...this.pool.awaited];
  }

  /** What a source said still stands until it is asked again, so that a problem does not come and go. */
  private followSources(): void {
    if (this.stampedRevision === this.pool.revision) return;
    this.stampedRevision = this.pool.revision;
    const { sources, reference, options } = this.pool;
    const stamps = new Map(sources.map((source) => [source, `${source.id} ${reference?.id}`]));
    for (const [source, stamp] of this.stamps) {
      if (stamps.get(source) === stamp) continue;
      for (const { sightings } of this.files) {
        const sighting = sightings.get(source);
        if (!stamps.has(source)) sightings.delete(source);
        else if (sighting && (sighting.misses > 0 || options.checkStale > 0)) sighting.at = Number.NEGATIVE_INFINITY;
      }
    }
    this.stamps = stamps;
  }
}

function exists(verdict: Verdict | undefined): boolean {
  return verdict?.finding === "has" || verdict?.differs === true;
}

/** A mirror that has not said may have it. One that fails cannot serve it, but a single failure proves nothing. */
function isOnNoMirror({ sightings }: EpisodeFile, mirrors: readonly Source[]): boolean {
  let isLacked = false;
  for (const mirror of mirrors) {
    const { verdict, misses = 0 } = sightings.get(mirror) ?? {};
    if (verdict === undefined || verdict.finding === "has") return false;
    isLacked ||= verdict.finding === "lacks" || misses >= FAILURES_AS_A_MISS;
  }
  return isLacked;
}
