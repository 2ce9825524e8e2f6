import { pause } from "../../base/time.ts";
import { discard } from "../../http/body.ts";
import type { Reply } from "../../http/inbound.ts";
import type { Answer } from "./peers.ts";
import { OTHER_REPLICAS_WAIT_MS } from "./replica-state.ts";

export const CLIENT_WAIT_MS = 10_000;
const MANY_CLIENTS = 20;
const GATHERING_MS = 2;

interface Waiter {
  resolve: ((reply: Reply | undefined) => void) | undefined;
  timer: ReturnType<typeof setTimeout> | undefined;
  /** The best answer that has been held back, and its rank, of which lower is better. */
  refusal?: Reply | undefined;
  rank?: number;
  /** It gets its refusal, and never "queued", unless a node accepts the write. */
  isRefused?: boolean;
}

/** The clients that wait for a node's answer to their write. `--max-concurrent` bounds their number. */
export class Waiters {
  private readonly byId = new Map<string, Waiter>();
  private gathering: Promise<void> | undefined;

  has(id: string): boolean {
    return this.byId.has(id);
  }

  /** Resolves to undefined when the client is to be told "queued". */
  wait(id: string): Promise<Reply | undefined> {
    return new Promise((resolve) => {
      this.byId.set(id, { resolve, timer: setTimeout(() => this.dismiss(id), CLIENT_WAIT_MS) });
    });
  }

  /**
   * What an answer waits for before it goes out. Nodes take writes one at a time, so answers come singly, and each costs
   * more than it would in a batch. While many clients wait in line, that moment is small beside the wait in the line.
   */
  nextBatch(): Promise<void> | undefined {
    if (this.byId.size <= MANY_CLIENTS) return this.gathering;
    this.gathering ??= pause(GATHERING_MS).then(() => {
      this.gathering = undefined;
    });
    return this.gathering;
  }

  offer({ id, accepted, isFromDiverged, reply }: Answer): void {
    const waiter = this.byId.get(id);
    // A lower class tells the client more. Within a class a sound node's is better, and its 3xx beats a diverged 2xx.
    const statusClass = Math.floor(reply.status / 100);
    const rank = isFromDiverged ? Math.max(statusClass, 3) + 0.5 : statusClass;
    const isBetter = rank < (waiter?.rank ?? Number.POSITIVE_INFINITY);
    if (!waiter || (!accepted && !isBetter)) {
      discard(reply.body);
    } else if (accepted) {
      this.settle(id, reply);
    } else {
      if (waiter.refusal) discard(waiter.refusal.body);
      waiter.refusal = reply;
      waiter.rank = rank;
    }
  }

  /** Gives the other nodes a last moment to accept the write. False when no client is there to get a refusal. */
  refuse(id: string): boolean {
    const waiter = this.byId.get(id);
    if (!waiter?.refusal) return false;
    if (waiter.isRefused) return true;
    waiter.isRefused = true;
    clearTimeout(waiter.timer);
    waiter.timer = setTimeout(() => this.dismiss(id), OTHER_REPLICAS_WAIT_MS);
    return true;
  }

  /** No better answer is coming, so the client gets the one that was held back. */
  refuseNow(id: string): void {
    this.settle(id, this.byId.get(id)?.refusal);
  }

  dismiss(id: string): void {
    const waiter = this.byId.get(id);
    this.settle(id, waiter?.isRefused ? waiter.refusal : undefined);
  }

  dismissAll(): void {
    for (const id of this.byId.keys()) this.dismiss(id);
  }

  private settle(id: string, reply: Reply | undefined): void {
    const waiter = this.byId.get(id);
    if (!waiter) return;
    this.byId.delete(id);
    clearTimeout(waiter.timer);
    if (waiter.refusal && waiter.refusal !== reply) discard(waiter.refusal.body);
    waiter.resolve?.(reply);
    // A Map's outgrown tables keep their entries until a full collection, and with them every response.
    waiter.resolve = waiter.timer = waiter.refusal = undefined;
  }
}
