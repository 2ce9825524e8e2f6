import { hash } from "node:crypto";
import { printable } from "../../base/log.ts";
import type { Hit } from "./messages.ts";

export interface Tally {
  readonly dimension: "file" | "node" | "country";
  readonly service: string;
  readonly key: string;
  requests: number;
}

type Index = Record<Tally["dimension"], Map<string, number>>;

export const OTHER_FILES = "(other)";

const MOST_CANDIDATES = 262_144;
const MOST_TALLIES = 10_000;
const TALLIES_PER_HIT = 3;
/** 52 bits, which a double holds exactly. Five million in a day have a 0.3% chance that two are the same. */
const HASH_DIGITS = 13;

function storable(key: string): string {
  return printable(key.toWellFormed());
}

const BUCKETS = 65_536;
const BUCKET_WIDTH = 16 ** HASH_DIGITS / BUCKETS;

/** The places of `hashes`, ordered by their leading bits and then by arrival. A counting sort is ten times as quick. */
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
  private readonly places = new Uint16Array(MOST_CANDIDATES * TALLIES_PER_HIT);
  day = 0;
  salt = "";
  /** Each service's files, once the day has room for no more. Further names then cannot fill the batch. */
  listed: Map<string, Set<string>> | undefined;

  get isFull(): boolean {
    return this.candidates >= MOST_CANDIDATES || this.tallies.length >= MOST_TALLIES;
  }

  /** Call it only while there is room. */
  add(hit: Hit, mayBeDownload: boolean): void {
    // By index: taking an array apart goes through its iterator, which shows at this rate.
    const { 0: service, 1: file, 2: node, 3: country, 5: address, 6: agent } = hit;
    let index = this.services.get(service);
    if (!index) {
      index = { file: new Map(), node: new Map(), country: new Map() };
      this.services.set(service, index);
    }
    const at = this.candidates * TALLIES_PER_HIT;
    const isOther = this.listed && !index.file.has(file) && !this.listed.get(service)?.has(storable(file));
    this.places[at] = this.request(index, "file", service, isOther ? OTHER_FILES : file);
    this.places[at + 1] = this.request(index, "node", service, node);
    this.places[at + 2] = this.request(index, "country", service, country);
    this.hits++;
    if (!mayBeDownload) return;
    const digest = hash("sha256", `${this.salt}\n${address}\n${agent}\n${service}\n${file}`, "hex");
    this.hashes[this.candidates++] = Number.parseInt(digest.slice(0, HASH_DIGITS), 16);
  }

  /** The downloads of each tally. `isNew` sees hashes in nearly rising order, which writes each page of a table once. */
  downloads(isNew: (hash: number) => boolean): Uint32Array {
    const { hashes, places } = this;
    const downloads = new Uint32Array(this.tallies.length);
    let previous: number | undefined;
    for (const index of roughOrder(hashes.subarray(0, this.candidates))) {
      const current = hashes[index] as number;
      const counts = current !== previous && isNew(current);
      previous = current;
      for (let offset = 0; counts && offset < TALLIES_PER_HIT; offset++) {
        const place = places[index * TALLIES_PER_HIT + offset] as number;
        downloads[place] = (downloads[place] as number) + 1;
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

  /** Counts a request, and gives the place of its tally. */
  private request(index: Index, dimension: Tally["dimension"], service: string, key: string): number {
    let place = index[dimension].get(key);
    if (place === undefined) {
      place = this.tallies.push({ dimension, service, key: storable(key), requests: 0 }) - 1;
      index[dimension].set(key, place);
    }
    (this.tallies[place] as Tally).requests++;
    return place;
  }
}
