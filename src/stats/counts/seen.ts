import { hash } from "node:crypto";
import type { Statements } from "../../base/statements.ts";
import type { Hit } from "./hit.ts";

// A day's downloads are remembered as hashes, so that each counts once. A row for each would cost more than the
// redirect did, so they are stored in buckets by their leading bits: sorted little-endian doubles, one blob a bucket.

/** Part of the stored format. */
export const BUCKETS = 8192;
/** 52 bits, which a double holds exactly. Five million in a day have a 0.3% chance that two are the same. */
const BUCKET_WIDTH = 2 ** 52 / BUCKETS;

export function bucketOf(downloadHash: number): number {
  return Math.floor(downloadHash / BUCKET_WIDTH);
}

/** The first 52 bits of a salted SHA-256. `client` is an address or a network. */
export function hashDownload(salt: string, client: string, { agent, service, file }: Hit): number {
  // One character a byte is the cheapest form to get and to read.
  const digest = hash("sha256", `${salt}\n${client}\n${agent}\n${service}\n${file}`, "binary");
  let bits = 0;
  for (let index = 0; index < 6; index++) bits = bits * 256 + digest.charCodeAt(index);
  return bits * 16 + (digest.charCodeAt(6) >> 4);
}

/** One day's stored hashes, for the length of a transaction. It holds one bucket at a time, so add hashes in bucket order. */
export class SeenDownloads {
  private hashes = new Float64Array(256);
  private length = 0;
  private bucket = -1;
  private isChanged = false;

  constructor(
    private readonly sql: Statements,
    private readonly day: number,
  ) {}

  /** False when it was there already. */
  add(downloadHash: number): boolean {
    if (bucketOf(downloadHash) !== this.bucket) this.load(bucketOf(downloadHash));
    const at = this.indexFor(downloadHash);
    if (at < this.length && this.hashes[at] === downloadHash) return false;
    this.reserve(this.length + 1);
    this.hashes.copyWithin(at + 1, at, this.length++);
    this.hashes[at] = downloadHash;
    this.isChanged = true;
    return true;
  }

  /** Call it after the last `add`. */
  save(): void {
    if (!this.isChanged) return;
    const bytes = new Uint8Array(this.hashes.buffer, 0, this.length * Float64Array.BYTES_PER_ELEMENT);
    this.sql.run("INSERT OR REPLACE INTO seen_buckets VALUES (?, ?)", this.day * BUCKETS + this.bucket, bytes);
    this.isChanged = false;
  }

  private load(bucket: number): void {
    this.save();
    const id = this.day * BUCKETS + bucket;
    const row = this.sql.get<{ hashes: Uint8Array }>("SELECT hashes FROM seen_buckets WHERE id = ?", id);
    this.bucket = bucket;
    this.length = (row?.hashes.length ?? 0) / Float64Array.BYTES_PER_ELEMENT;
    this.reserve(this.length);
    if (row) new Uint8Array(this.hashes.buffer).set(row.hashes);
  }

  private reserve(length: number): void {
    if (length <= this.hashes.length) return;
    const larger = new Float64Array(length * 2);
    larger.set(this.hashes);
    this.hashes = larger;
  }

  /** Of the first hash that is not less. */
  private indexFor(downloadHash: number): number {
    let low = 0;
    for (let high = this.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if ((this.hashes[middle] as number) < downloadHash) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
