import { hash } from "node:crypto";
import { printable } from "../../base/log.ts";
import { type Dimension, STORED_DIMENSIONS } from "./dimensions.ts";
import type { Hit } from "./hit.ts";

/** What a batch adds to one row of the counts. */
export interface Tally {
  readonly dimension: Dimension;
  readonly service: string;
  readonly key: string;
  requests: number;
}

/** For each stored dimension, where in `tallies` each of a service's keys is. */
type Index = Map<string, number>[];

export const OTHER_FILES = "(other)";

const MOST_CANDIDATES = 262_144;
const MOST_TALLIES = 10_000;
const TALLIES_PER_HIT = STORED_DIMENSIONS.length;
/** 52 bits, which a double holds exactly. Five million in a day have a 0.3% chance that two are the same. */
const HASH_DIGITS = 13;

function storable(key: string): string {
  return printable(key.toWellFormed());
}

const BUCKETS = 65_536;
const BUCKET_WIDTH = 16 ** HASH_DIGITS / BUCKETS;

/** The indexes of `hashes`, ordered by leading bits and then by arrival: a counting sort, ten times as quick as a full one. */
function roughOrder(hashes: Float64Array): Uint32Array {
  const next = new Uint32Array(BUCKETS + 1);
  const take = (bucket: number): number => (next[bucket] as number)++;
  for (const hash of hashes) take(Math.floor(hash / BUCKET_WIDTH) + 1);
  for (let bucket = 1; bucket < BUCKETS; bucket++)
    next[bucket] = (next[bucket] as number) + (next[bucket - 1] as number);
  const order = new Uint32Array(hashes.length);
  for (let index = 0; index < hashes.length; index++)
    order[take(Math.floor((hashes[index] as number) / BUCKET_WIDTH))] = index;
  return order;
}

/** One day's hits that are not yet stored. It keeps no address or user agent, only their salted hash. */
export class Batch {
  readonly tallies: Tally[] = [];
  hits = 0;
  private readonly services = new Map<string, Index>();
  /** The hits that are downloads unless they have been seen before. */
  private candidates = 0;
  private readonly hashes = new Float64Array(MOST_CANDIDATES);
  /** For each candidate, the index of its tally in each dimension. */
  private readonly tallyIndexes = new Uint16Array(MOST_CANDIDATES * TALLIES_PER_HIT);
  day = 0;
  salt = "";
  /** Each service's named files, once the day is at its bound on names. Any other is tallied as `(other)` at once. */
  namedFiles: Map<string, Set<string>> | undefined;

  get isFull(): boolean {
    return this.candidates >= MOST_CANDIDATES || this.tallies.length >= MOST_TALLIES;
  }

  /** Call it only while there is room. */
  add(hit: Hit, mayBeDownload: boolean): void {
    const { service, file, address, agent } = hit;
    let index = this.services.get(service);
    if (!index) {
      index = STORED_DIMENSIONS.map(() => new Map());
      this.services.set(service, index);
    }
    for (let offset = 0; offset < TALLIES_PER_HIT; offset++) {
      const { name, keyOf } = STORED_DIMENSIONS[offset] as (typeof STORED_DIMENSIONS)[number];
      const keys = index[offset] as Map<string, number>;
      const key = keyOf(hit);
      const isOther =
        name === "file" && this.namedFiles && !keys.has(key) && !this.namedFiles.get(service)?.has(storable(key));
      this.tallyIndexes[this.candidates * TALLIES_PER_HIT + offset] = this.countRequest(
        keys,
        name,
        service,
        isOther ? OTHER_FILES : key,
      );
    }
    this.hits++;
    if (!mayBeDownload) return;
    const digest = hash("sha256", `${this.salt}\n${address}\n${agent}\n${service}\n${file}`, "hex");
    this.hashes[this.candidates++] = Number.parseInt(digest.slice(0, HASH_DIGITS), 16);
  }

  /** The downloads of each tally. `isNew` sees hashes in nearly rising order, which writes each page of a table once. */
  downloads(isNew: (hash: number) => boolean): Uint32Array {
    const { hashes, tallyIndexes } = this;
    const downloads = new Uint32Array(this.tallies.length);
    let previous: number | undefined;
    for (const index of roughOrder(hashes.subarray(0, this.candidates))) {
      const current = hashes[index] as number;
      const counts = current !== previous && isNew(current);
      previous = current;
      for (let offset = 0; counts && offset < TALLIES_PER_HIT; offset++) {
        const tallyIndex = tallyIndexes[index * TALLIES_PER_HIT + offset] as number;
        downloads[tallyIndex] = (downloads[tallyIndex] as number) + 1;
      }
    }
    return downloads;
  }

  clear(): void {
    this.services.clear();
    this.tallies.length = 0;
    this.hits = 0;
    this.candidates = 0;
  }

  /** Returns the index of the tally. */
  private countRequest(keys: Map<string, number>, dimension: Dimension, service: string, key: string): number {
    let tallyIndex = keys.get(key);
    if (tallyIndex === undefined) {
      tallyIndex = this.tallies.push({ dimension, service, key: storable(key), requests: 0 }) - 1;
      keys.set(key, tallyIndex);
    }
    (this.tallies[tallyIndex] as Tally).requests++;
    return tallyIndex;
  }
}
