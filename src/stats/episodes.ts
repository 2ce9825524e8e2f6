/** An item of a podcast's feed whose enclosure is served by Waypost. */
export interface Episode {
  service: string;
  /** The item's GUID, or its enclosure's URL when it has none. */
  guid: string;
  title: string;
  /** Milliseconds since 1970; undefined when the feed gives no usable date. */
  published: number | undefined;
  /** The enclosure, then any alternates, as the counts name files: decoded, with no query or leading slash. */
  files: readonly string[];
}

const AUDIO_OR_VIDEO = /\.(?:mp3|m4[abv]|mp4|aac|og[agv]|opus|flac|wav|aiff?|wma|mov|web[ma]|mk[av])$/i;
/** What a feed or a page is called when it has no extension. */
const FEED_OR_FOLDER = /(?:^|\/)(?:feed|rss|atom|podcast|index|)$/i;

function extensionOf(file: string): string {
  return /\.[a-z\d]{1,5}$/i.exec(file)?.[0].toLowerCase() ?? "";
}

interface Show {
  episodes: readonly Episode[];
  files: Set<string>;
  extensions: Set<string>;
}

/** The current episodes of each podcast. The feed reader fills it; counting and `GET /episodes` read it. */
export class EpisodeCatalog {
  private readonly shows = new Map<string, Show>();

  /** Replaces all of a service's episodes. An empty list forgets the service. */
  set(service: string, episodes: readonly Episode[]): void {
    const files = episodes.flatMap((episode) => episode.files);
    if (files.length === 0) this.shows.delete(service);
    else this.shows.set(service, { episodes, files: new Set(files), extensions: new Set(files.map(extensionOf)) });
  }

  /** Of one service or of all: newest first, undated last. Ties go by the service's name, then by the feed's order. */
  list(service?: string): Episode[] {
    return [...this.shows]
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .flatMap(([name, { episodes }]) => (service === undefined || name === service ? episodes : []))
      .filter(({ files }) => files.length > 0)
      .sort((a, b) => (b.published ?? 0) - (a.published ?? 0));
  }

  /**
   * Apps may read a new feed minutes before Waypost does, and old episodes drop out of a feed. So a file that is not
   * listed is an episode too if it is audio or video, or has the same extension as one that is listed.
   */
  isEpisode(service: string, file: string): boolean {
    if (AUDIO_OR_VIDEO.test(file)) return true;
    const show = this.shows.get(service);
    if (!show) return false;
    return show.files.has(file) || (show.extensions.has(extensionOf(file)) && !FEED_OR_FOLDER.test(file));
  }
}
