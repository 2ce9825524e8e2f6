import { discard } from "../../http/body.ts";
import type { Reply } from "../../http/inbound.ts";
import type { Answer } from "./peers.ts";

export const CLIENT_WAIT_MS = 10_000;

interface Waiter {
  resolve: ((reply: Reply | undefined) => void) | undefined;
  timer: ReturnType<typeof setTimeout> | undefined;
  refusal?: Reply | undefined;
}

/** The clients that wait for a node's answer to their write. `--max-concurrent` bounds their number. */
export class Waiters {
  private readonly byId = new Map<string, Waiter>();

  has(id: string): boolean {
    return this.byId.has(id);
  }

  /** Resolves to undefined when the client is to be told "queued". */
  wait(id: string): Promise<Reply | undefined> {
    return new Promise((resolve) => {
      this.byId.set(id, { resolve, timer: setTimeout(() => this.dismiss(id), CLIENT_WAIT_MS) });
    });
  }

  offer({ id, accepted, reply }: Answer): void {
    const waiter = this.byId.get(id);
    if (waiter && accepted) this.settle(id, reply);
    else if (waiter && !waiter.refusal) waiter.refusal = reply;
    else discard(reply.body);
  }

  /** No node accepted the write, so its client gets a refusal. */
  buried(id: string): void {
    this.settle(id, this.byId.get(id)?.refusal);
  }

  dismiss(id: string): void {
    this.settle(id, undefined);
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
