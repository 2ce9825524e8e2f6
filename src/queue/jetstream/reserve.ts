import { Unavailable } from "../../base/errors.ts";
import type { Stream } from "../../nats/stream.ts";

const PIECES = 4;
const LARGEST_PIECE = 1024 * 1024;
const HEADER_ROOM = 1024;
const REFILL_EVERY = 1000;

/**
 * Filler that is given up when NATS's storage is full. Delivering an entry takes a write too, so without it a full
 * store could never be emptied. While it is missing, no instance appends.
 */
export class Reserve {
  private refilledAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly stream: Stream) {}

  giveUp(): void {
    this.stream.removeAll().catch(() => {});
  }

  async isWhole(): Promise<boolean> {
    const { stream } = this;
    if ((await stream.state()).messages >= PIECES) return true;
    if (performance.now() - this.refilledAt < REFILL_EVERY) return false;
    this.refilledAt = performance.now();
    const filler = new Uint8Array(Math.min(stream.link.maxPayload ?? 0, LARGEST_PIECE) - HEADER_ROOM);
    try {
      for (let piece = 0; piece < PIECES; piece++) await stream.put(String(piece), filler);
      // NATS takes the message that crosses its limit, and refuses the one after.
      await stream.put("check", "");
      return true;
    } catch (error) {
      if (error instanceof Unavailable) return false;
      throw error;
    }
  }
}
