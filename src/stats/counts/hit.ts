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

/**
 * Hits as they go to the counting thread. One string and one typed array cost half as much to send as JSON does, and a
 * fraction of what objects do.
 */
export interface PackedHits {
  /** The text fields of all the hits, end to end. */
  text: string;
  /** For each hit, its flags and then where each of its text fields ends. */
  numbers: Uint32Array;
}

const NUMBERS_PER_HIT = 8;
const [HEAD, PROBE, MISSING, PODCAST, EPISODE] = [1, 2, 4, 8, 16];

export class HitPacker {
  private readonly fields: string[] = [];
  private characters = 0;
  private readonly numbers: Uint32Array;
  private length = 0;

  constructor(private readonly capacity: number) {
    this.numbers = new Uint32Array(capacity * NUMBERS_PER_HIT);
  }

  get hits(): number {
    return this.length / NUMBERS_PER_HIT;
  }

  get isFull(): boolean {
    return this.hits === this.capacity;
  }

  add(hit: Hit): void {
    this.numbers[this.length++] =
      (hit.isHead ? HEAD : 0) |
      (hit.isProbe ? PROBE : 0) |
      (hit.isMissing ? MISSING : 0) |
      (hit.isPodcast ? PODCAST : 0) |
      (hit.isEpisode ? EPISODE : 0);
    this.append(hit.service);
    this.append(hit.file);
    this.append(hit.node);
    this.append(hit.country);
    this.append(hit.address);
    this.append(hit.agent);
    this.append(hit.referer);
  }

  /** Empties it. */
  take(): PackedHits {
    const packed = { text: this.fields.join(""), numbers: this.numbers.slice(0, this.length) };
    this.fields.length = 0;
    this.characters = 0;
    this.length = 0;
    return packed;
  }

  private append(field: string): void {
    this.fields.push(field);
    this.characters += field.length;
    this.numbers[this.length++] = this.characters;
  }
}

/** The fields are slices, each of which keeps all of `text` in memory. Store only a `copyOf` one. */
export function unpackHits({ text, numbers }: PackedHits): Hit[] {
  const hits: Hit[] = [];
  let index = 0;
  let end = 0;
  const next = (): string => {
    const start = end;
    end = numbers[index++] as number;
    return text.slice(start, end);
  };
  while (index < numbers.length) {
    const flags = numbers[index++] as number;
    hits.push({
      service: next(),
      file: next(),
      node: next(),
      country: next(),
      address: next(),
      agent: next(),
      referer: next(),
      isHead: (flags & HEAD) !== 0,
      isProbe: (flags & PROBE) !== 0,
      isMissing: (flags & MISSING) !== 0,
      isPodcast: (flags & PODCAST) !== 0,
      isEpisode: (flags & EPISODE) !== 0,
    });
  }
  return hits;
}
