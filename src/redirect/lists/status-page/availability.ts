import { createHash } from "node:crypto";
import type { Clock } from "../../../base/time.ts";
import type { Node } from "../../../pool/node.ts";
import type { Pools } from "../../../pool/pools.ts";
import { type Availability, availabilityOf, type Slot, withoutExpired, withTime } from "./week.ts";

const MOST_MIRRORS = 10_000;
/** After a longer gap between two looks, this process was not running, and saw nothing. */
const LONGEST_GAP_MS = 60_000;

interface Watch {
  key: string;
  /** Undefined while its time counts as neither. */
  state: "up" | "down" | undefined;
  at: number;
}

/** A node's URL may hold a token, which is not stored. */
function keyOf({ service, server }: Node): string {
  return createHash("sha256").update(`${service} ${server}`).digest("hex").slice(0, 16);
}

/** Adds up how long each mirror of a service with a status page has been up and down. */
export class AvailabilityLog {
  private readonly watches = new Map<Node, Watch>();

  constructor(
    private readonly pools: Pools,
    private readonly clock: Clock,
    /** The one that was added to last comes last. */
    private readonly mirrors: Map<string, Slot[]>,
  ) {}

  /** Call it every few seconds, and when the nodes or their settings change. */
  lookAtAll(): void {
    const nodes = this.pools.all.flatMap(({ options, nodes }) => (options.statusPage ? nodes : []));
    for (const node of new Set([...this.watches.keys(), ...nodes])) this.lookAt(node);
  }

  /** Counts the time since the last look, in the state that the node had then. */
  lookAt(node: Node): void {
    const now = this.clock();
    const last = this.watches.get(node);
    if (last?.state && now - last.at <= LONGEST_GAP_MS) this.add(last.key, last.state, now - last.at);
    const pool = this.pools.get(node.service);
    if (!pool?.options.statusPage || pool.nodes[node.index] !== node) {
      this.watches.delete(node);
      return;
    }
    const { state } = node.health;
    const counts = state !== "unknown" && node.inRotation && pool.pings(node);
    this.watches.set(node, { key: last?.key ?? keyOf(node), state: counts ? state : undefined, at: now });
  }

  of(node: Node): Availability {
    this.lookAt(node);
    return availabilityOf(this.mirrors.get(this.watches.get(node)?.key ?? "") ?? [], Date.now());
  }

  /** Forgets what is over a week old, and gives the rest. */
  pruned(): ReadonlyMap<string, Slot[]> {
    for (const [key, slots] of this.mirrors) {
      const kept = withoutExpired(slots, Date.now());
      if (kept.length === 0 || this.mirrors.size > MOST_MIRRORS) this.mirrors.delete(key);
      else this.mirrors.set(key, kept);
    }
    return this.mirrors;
  }

  private add(key: string, state: "up" | "down", ms: number): void {
    const slots = withTime(this.mirrors.get(key) ?? [], Date.now(), state, ms);
    this.mirrors.delete(key);
    this.mirrors.set(key, slots);
  }
}
