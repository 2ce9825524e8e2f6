/** One redirect, as the counts see it. */
export interface Hit {
  service: string;
  file: string;
  /** The base URL that the client was sent to. */
  node: string;
  country: string;
  address: string;
  agent: string;
  /** Needed only on a podcast, where it may name a web player. */
  referer: string;
  isHead: boolean;
  /** It asks for only the first byte or two, as players do to learn a file's size. */
  isProbe: boolean;
  /** No mirror has the file, and neither has the failback. */
  isMissing: boolean;
  isPodcast: boolean;
  isEpisode: boolean;
}
