import { Unavailable } from "../../base/errors.ts";
import { STORAGE_FULL } from "../../nats/client.ts";
import type { Stream } from "../../nats/stream.ts";

const PIECES = 4;
const LARGEST_PIECE = 1024 * 1024;
const HEADER_ROOM = 1024;
const REFILL_EVERY_MS = 1000;

/**
 * Filler that is deleted when NATS's storage is full. Delivering an entry takes a write too, so without it a full
 * store could never be emptied. While it is missing, no instance appends.
 */
export class Ballast {
  private refilledAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly stream: Stream) {}

  release(): void {
    this.stream.removeAll().catch(() => {});
  }

  /**
   * Makes it whole with at most `spare` bytes, and gives how many that took. When storage is too full for that, it
   * gives undefined, and `makeRoom` is asked to free some for the next try.
   */
  async fill(spare: number, makeRoom: (bytes: number) => Promise<boolean>): Promise<number | undefined> {
    const { stream } = this;
    if ((await stream.state()).messages >= PIECES) return 0;
    if (performance.now() - this.refilledAt < REFILL_EVERY_MS) return undefined;
    this.refilledAt = performance.now();
    const filler = new Uint8Array(Math.min(stream.nats.maxPayload ?? 0, LARGEST_PIECE) - HEADER_ROOM);
    const bytes = PIECES * filler.length;
    try {
      if (bytes > spare) throw new Unavailable(STORAGE_FULL);
      for (let piece = 0; piece < PIECES; piece++) await stream.put(String(piece), filler);
      // NATS takes the message that crosses its limit, and refuses the one after.
      await stream.put("check", "");
      return bytes;
    } catch (error) {
      if (!(error instanceof Unavailable)) throw error;
      if (error.message === STORAGE_FULL && (await makeRoom(bytes))) this.refilledAt = Number.NEGATIVE_INFINITY;
      return undefined;
    }
  }
}
