import type { Node } from "../../pool/node.ts";
import type { Pool } from "../../pool/pool.ts";

const MOST_NODES = 31;

function bitOf({ index }: Node): number {
  return index < MOST_NODES ? 1 << index : 0;
}

/** A short note of which nodes have one file, which spares a file in demand the look-up in the answer cache. */
export class KnownHolders {
  private bits = 0;
  private revision = 0;
  private until = 0;

  /** False says nothing: only a pool's first nodes are ever noted. */
  has(pool: Pool, node: Node, now: number): boolean {
    return this.holds(pool, now) && (this.bits & bitOf(node)) !== 0;
  }

  add(pool: Pool, node: Node, now: number, until: number): void {
    if (!this.holds(pool, now)) [this.bits, this.revision, this.until] = [0, pool.revision, until];
    this.bits |= bitOf(node);
    this.until = Math.min(this.until, until);
  }

  private holds(pool: Pool, now: number): boolean {
    return now < this.until && this.revision === pool.revision;
  }
}
