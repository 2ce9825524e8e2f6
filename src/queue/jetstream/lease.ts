import { Mutex } from "../../base/mutex.ts";
import type { PositionRecord, Positions } from "./positions.ts";

const RENEW_EVERY_MS = 1000;
/** A holder that cannot renew stops delivering after this long, which is before another instance may take over. */
const HOLD_TIME_MS = 3000;
const TAKE_OVER_AFTER_MS = 3500;

/**
 * The right to deliver to one consumer, written beside its position by compare-and-swap. One outstanding message is
 * not enough: NATS 2.9 now and then hands out the next early, and any version hands one out again after an election.
 */
export class Lease {
  private readonly self = crypto.randomUUID();
  private readonly mutex = new Mutex();
  /** Ours, as last written. */
  private record: PositionRecord | undefined;
  private validUntil = 0;
  private timer: ReturnType<typeof setTimeout> | undefined;
  private expiry: ReturnType<typeof setTimeout> | undefined;
  private watched = { revision: 0, since: 0 };

  constructor(
    private readonly consumer: string,
    private readonly positions: Positions,
    private readonly onLost: () => void,
  ) {}

  get isHeld(): boolean {
    return performance.now() < this.validUntil;
  }

  /** False while another instance holds it, or when the position is no longer that of `seen`. */
  async acquire(seen: PositionRecord): Promise<boolean> {
    if (seen.holder === this.self && this.isHeld) return true;
    if (seen.revision !== this.watched.revision) this.watched = { revision: seen.revision, since: performance.now() };
    const isAbandoned = performance.now() - this.watched.since > TAKE_OVER_AFTER_MS;
    if (seen.holder !== undefined && seen.holder !== this.self && !isAbandoned) return false;
    await this.write((record) => record.revision === seen.revision, seen);
    return this.isHeld && this.record?.seq === seen.seq;
  }

  /** Moves the position up to `seq`, and lets go. A lease that has passed to another instance stays with it. */
  release(seq = 0): Promise<void> {
    return this.mutex.run(async () => {
      const { record: known, self } = this;
      this.forget();
      const next = (record: PositionRecord | undefined): PositionRecord | undefined => {
        if (!record || (record.seq >= seq && record.holder !== self)) return undefined;
        return {
          ...record,
          seq: Math.max(record.seq, seq),
          holder: record.holder === self ? undefined : record.holder,
        };
      };
      if (known || seq > 0) await this.positions.change(this.consumer, next, known);
    });
  }

  private write(mayWrite: (record: PositionRecord) => boolean, known?: PositionRecord): Promise<void> {
    return this.mutex.run(async () => {
      if (!known && !this.record) return;
      const { self } = this;
      const startedAt = performance.now();
      const claim = (record: PositionRecord | undefined): PositionRecord | undefined =>
        record && (record.holder === self || mayWrite(record)) ? { ...record, holder: self } : undefined;
      const written = await this.positions.change(this.consumer, claim, known ?? this.record);
      const wasHeld = this.isHeld;
      this.forget();
      if (written) this.hold(written, startedAt + HOLD_TIME_MS);
      else if (wasHeld) this.onLost();
    });
  }

  private hold(record: PositionRecord, until: number): void {
    this.record = record;
    this.validUntil = until;
    this.timer = setTimeout(() => this.write(() => false).catch(() => {}), RENEW_EVERY_MS);
    this.expiry = setTimeout(this.onLost, Math.max(0, until - performance.now()));
  }

  private forget(): void {
    this.record = undefined;
    this.validUntil = 0;
    clearTimeout(this.timer);
    clearTimeout(this.expiry);
  }
}
