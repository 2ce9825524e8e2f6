import { pathOf } from "../../http/url.ts";
import type { Node } from "../../pool/node.ts";
import type { Pool } from "../../pool/pool.ts";
import { decodeText, fileOf } from "./target.ts";

const HOLDER_BITS = 31;

function bitOf({ index }: Node): number {
  return index < HOLDER_BITS ? 1 << index : 0;
}

/** What a URL asks for. Requests for the same URL share one, and with it the knowledge of which nodes have the file. */
export class Route {
  /** A bit for each of `holdersAmong` that has the file. Bits need no trip to memory, as a list or a map would. */
  private holders = 0;
  private holdersAmong: readonly Node[] | undefined;
  private holdersUntil = 0;

  constructor(
    readonly pool: Pool,
    readonly target: string,
    /** The undecoded value of `url=`, when that named the file. */
    private readonly urlValue?: string,
  ) {}

  /** The file as people and the counts name it. */
  get file(): string {
    return fileOf(this.target);
  }

  /** The file as rlb's stats name it: decoded once, with no leading slash. */
  get statsName(): string {
    const name = decodeText(this.urlValue?.replaceAll("+", " ") ?? pathOf(this.target));
    return name.startsWith("/") ? name.slice(1) : name;
  }

  /** False says nothing: only the first few nodes of a pool are ever noted. */
  isHeldBy(node: Node, now: number): boolean {
    return this.knowsHolders(now) && (this.holders & bitOf(node)) !== 0;
  }

  /** Believes until `until` that `node` has the file. */
  noteHolder(node: Node, now: number, until: number): void {
    if (!this.knowsHolders(now)) {
      this.holders = 0;
      this.holdersAmong = this.pool.nodes;
      this.holdersUntil = until;
    }
    this.holders |= bitOf(node);
    this.holdersUntil = Math.min(this.holdersUntil, until);
  }

  private knowsHolders(now: number): boolean {
    return now < this.holdersUntil && this.holdersAmong === this.pool.nodes;
  }
}
