// Hits on their way to the counting thread. Most of a hit's texts come again and again, so each is sent once and then
// stands as a number. That also spares the thread from making, and hashing, a new string for each field.
import { copyOf } from "../copy-of.ts";
import type { Hit } from "./hit.ts";

export interface PackedHits {
  /** How many of the texts that were sent before still stand. The new ones are numbered on from there. */
  keptTexts: number;
  newTexts: string[];
  /** End to end. They seldom repeat. */
  addresses: string;
  /** For each hit: its flags, where its address ends, and the number of each other text. */
  numbers: Uint32Array;
}

const NUMBERS_PER_HIT = 8;
const [HEAD, PROBE, MISSING, PODCAST, EPISODE] = [1, 2, 4, 8, 16];
/** Past this, the numbering starts again with the next parcel. */
const MOST_TEXT_BYTES = 512 * 1024;
const ENTRY_BYTES = 50;

export class HitPacker {
  private readonly textNumbers = new Map<string, number>();
  private textBytes = 0;
  private newTexts: string[] = [];
  private addresses = "";
  private readonly numbers: Uint32Array;
  hits = 0;

  constructor(private readonly capacity: number) {
    this.numbers = new Uint32Array(capacity * NUMBERS_PER_HIT);
  }

  get isFull(): boolean {
    return this.hits === this.capacity;
  }

  add(hit: Hit): void {
    const { numbers } = this;
    let at = this.hits++ * NUMBERS_PER_HIT;
    this.addresses += hit.address;
    numbers[at++] =
      (hit.isHead ? HEAD : 0) |
      (hit.isProbe ? PROBE : 0) |
      (hit.isMissing ? MISSING : 0) |
      (hit.isPodcast ? PODCAST : 0) |
      (hit.isEpisode ? EPISODE : 0);
    numbers[at++] = this.addresses.length;
    numbers[at++] = this.numberOf(hit.service);
    numbers[at++] = this.numberOf(hit.file);
    numbers[at++] = this.numberOf(hit.node);
    numbers[at++] = this.numberOf(hit.country);
    numbers[at++] = this.numberOf(hit.agent);
    numbers[at] = this.numberOf(hit.referer);
  }

  /** Empties it. Every parcel must reach the unpacker, in order. */
  take(): PackedHits {
    const { newTexts, addresses } = this;
    const keptTexts = this.textNumbers.size - newTexts.length;
    const numbers = this.numbers.slice(0, this.hits * NUMBERS_PER_HIT);
    if (this.textBytes > MOST_TEXT_BYTES) this.discard();
    else this.startParcel();
    return { keptTexts, newTexts, addresses, numbers };
  }

  /** Empties it, and forgets the texts, since the unpacker may never have had them. */
  discard(): void {
    this.textNumbers.clear();
    this.textBytes = 0;
    this.startParcel();
  }

  private startParcel(): void {
    this.newTexts = [];
    this.addresses = "";
    this.hits = 0;
  }

  private numberOf(text: string): number {
    const known = this.textNumbers.get(text);
    if (known !== undefined) return known;
    const [copy, number] = [copyOf(text), this.textNumbers.size];
    this.textNumbers.set(copy, number);
    this.newTexts.push(copy);
    this.textBytes += ENTRY_BYTES + copy.length;
    return number;
  }
}

export function bytesOf({ newTexts, addresses, numbers }: PackedHits): number {
  return newTexts.reduce((sum, text) => sum + ENTRY_BYTES + text.length, addresses.length + numbers.byteLength);
}

export class HitUnpacker {
  private readonly texts: string[] = [];

  unpack({ keptTexts, newTexts, addresses, numbers }: PackedHits): Hit[] {
    const { texts } = this;
    texts.length = keptTexts;
    for (const text of newTexts) texts.push(text);
    const textAt = (index: number): string => texts[numbers[index] as number] as string;
    const hits: Hit[] = [];
    for (let at = 0, addressStart = 0; at < numbers.length; at += NUMBERS_PER_HIT) {
      const flags = numbers[at] as number;
      const addressEnd = numbers[at + 1] as number;
      hits.push({
        address: addresses.slice(addressStart, addressEnd),
        service: textAt(at + 2),
        file: textAt(at + 3),
        node: textAt(at + 4),
        country: textAt(at + 5),
        agent: textAt(at + 6),
        referer: textAt(at + 7),
        isHead: (flags & HEAD) !== 0,
        isProbe: (flags & PROBE) !== 0,
        isMissing: (flags & MISSING) !== 0,
        isPodcast: (flags & PODCAST) !== 0,
        isEpisode: (flags & EPISODE) !== 0,
      });
      addressStart = addressEnd;
    }
    return hits;
  }
}
