import { printable } from "../../base/log.ts";
import { clientNetwork } from "../../http/address.ts";
import { type Dimension, STORED_DIMENSIONS } from "./dimensions.ts";
import type { Hit } from "./hit.ts";
import type { Verdict } from "./left-out.ts";
import { BUCKETS, bucketOf, hashDownload } from "./seen.ts";

/** What a batch adds to one row of the counts. */
export interface Tally {
  readonly dimension: Dimension;
  readonly service: string;
  readonly key: string;
  requests: number;
}

/** What the store knows of a day when a batch begins. */
export interface DayState {
  day: number;
  salt: string;
  /** Each service's named files, once the day is at its bound on names. Any other is tallied as `(other)` at once. */
  namedFiles?: Map<string, Set<string>> | undefined;
  /** Format 1 remembers downloads of this day, and did so by the whole address, not by the IPv6 /64. */
  hasFormat1?: boolean;
}

export const OTHER_FILES = "(other)";

const MOST_CANDIDATES = 262_144;
const MOST_TALLIES = 10_000;
const TALLIES_PER_HIT = STORED_DIMENSIONS.length;
const NO_TALLY = 0xffff;
/** On an IPv6-only host, every IPv4 client arrives from within this one /64. */
const NAT64_PREFIX = "64:ff9b:";

/** A key as it is stored. */
export function storable(key: string): string {
  return printable(key.toWellFormed());
}

/** The indexes of `hashes`, ordered by bucket and then by arrival: a counting sort, ten times as quick as a full one. */
function inBucketOrder(hashes: Float64Array): Uint32Array {
  const next = new Uint32Array(BUCKETS + 1);
  const take = (bucket: number): number => (next[bucket] as number)++;
  for (const hash of hashes) take(bucketOf(hash) + 1);
  for (let bucket = 1; bucket < BUCKETS; bucket++)
    next[bucket] = (next[bucket] as number) + (next[bucket - 1] as number);
  const order = new Uint32Array(hashes.length);
  for (let index = 0; index < hashes.length; index++) order[take(bucketOf(hashes[index] as number))] = index;
  return order;
}

/** One day's hits that are not yet stored. It keeps no address or user agent, only their salted hash. */
export class Batch {
  readonly tallies: Tally[] = [];
  hits = 0;
  state: DayState = { day: 0, salt: "" };
  /** For each service and stored dimension, where in `tallies` each key is. */
  private readonly services = new Map<string, Map<string, number>[]>();
  /** The hits that are downloads unless they have been seen before. */
  private candidates = 0;
  private readonly hashes = new Float64Array(MOST_CANDIDATES);
  /** For each candidate, the index of its tally in each dimension. */
  private readonly tallyIndexes = new Uint16Array(MOST_CANDIDATES * TALLIES_PER_HIT);
  /** By candidate, where format 1 made another hash. */
  private readonly format1Hashes = new Map<number, number>();

  get isFull(): boolean {
    return this.candidates >= MOST_CANDIDATES || this.tallies.length >= MOST_TALLIES;
  }

  /** Call it only while there is room. */
  add(hit: Hit, verdict: Verdict): void {
    const { service, address } = hit;
    let dimensions = this.services.get(service);
    if (!dimensions) {
      dimensions = STORED_DIMENSIONS.map(() => new Map());
      this.services.set(service, dimensions);
    }
    for (let offset = 0; offset < TALLIES_PER_HIT; offset++) {
      const { name, keyOf } = STORED_DIMENSIONS[offset] as (typeof STORED_DIMENSIONS)[number];
      const key = keyOf(hit, verdict);
      this.tallyIndexes[this.candidates * TALLIES_PER_HIT + offset] =
        key === undefined ? NO_TALLY : this.countRequest(dimensions[offset] as Map<string, number>, name, service, key);
    }
    this.hits++;
    if (!verdict.listener) return;
    const { salt, hasFormat1 } = this.state;
    const client = address.startsWith(NAT64_PREFIX) ? address : clientNetwork(address);
    if (hasFormat1 && client !== address) this.format1Hashes.set(this.candidates, hashDownload(salt, address, hit));
    this.hashes[this.candidates++] = hashDownload(salt, client, hit);
  }

  /** The downloads of each tally. `isNew` sees the hashes bucket by bucket, and equal ones in the order of arrival. */
  downloads(isNew: (hash: number, format1Hash: number) => boolean): Uint32Array {
    const { hashes, tallyIndexes, format1Hashes } = this;
    const downloads = new Uint32Array(this.tallies.length);
    for (const index of inBucketOrder(hashes.subarray(0, this.candidates))) {
      const hash = hashes[index] as number;
      if (!isNew(hash, format1Hashes.get(index) ?? hash)) continue;
      for (let offset = 0; offset < TALLIES_PER_HIT; offset++) {
        const tallyIndex = tallyIndexes[index * TALLIES_PER_HIT + offset] as number;
        if (tallyIndex !== NO_TALLY) downloads[tallyIndex] = (downloads[tallyIndex] as number) + 1;
      }
    }
    return downloads;
  }

  clear(): void {
    this.services.clear();
    this.format1Hashes.clear();
    this.tallies.length = 0;
    this.hits = 0;
    this.candidates = 0;
  }

  /** Returns the index of the tally. */
  private countRequest(keys: Map<string, number>, dimension: Dimension, service: string, key: string): number {
    let index = keys.get(key);
    if (index === undefined) {
      const stored = storable(key);
      const { namedFiles } = this.state;
      if (dimension === "file" && key !== OTHER_FILES && namedFiles && !namedFiles.get(service)?.has(stored))
        return this.countRequest(keys, dimension, service, OTHER_FILES);
      index = this.tallies.push({ dimension, service, key: stored, requests: 0 }) - 1;
      keys.set(key, index);
    }
    (this.tallies[index] as Tally).requests++;
    return index;
  }
}
