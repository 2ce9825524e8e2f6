import { Mutex } from "../../base/mutex.ts";
import { finish, type Range } from "../position.ts";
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

  /** False while another instance holds it, or when the record has changed since `seen`. */
  async acquire(seen: PositionRecord): Promise<boolean> {
    const { self } = this;
    if (seen.revision !== this.watched.revision) this.watched = { revision: seen.revision, since: performance.now() };
    const isAbandoned = performance.now() - this.watched.since > TAKE_OVER_AFTER_MS;
    if (seen.holder !== undefined && seen.holder !== self && !isAbandoned) return false;
    await this.mutex.run(() =>
      this.write(seen, (record) => (record.revision === seen.revision ? { ...record, holder: self } : undefined)),
    );
    return this.isHeld;
  }

  /** Moves the position over `ranges`, whoever holds the lease by now. If it is ours, that renews it too. */
  finish(ranges: readonly Range[]): Promise<void> {
    return this.mutex.run(() => this.write(this.record, (record) => finish(record, ranges)));
  }

  /** Moves the position over `ranges`, and lets go. A lease that has passed to another instance stays with it. */
  release(ranges: readonly Range[], mayHaveHead = false): Promise<void> {
    return this.mutex.run(async () => {
      const { record: known, self } = this;
      this.forget();
      const next = (record: PositionRecord | undefined): PositionRecord | undefined => {
        if (record?.holder !== self) return record && ranges.length > 0 ? finish(record, ranges) : undefined;
        return { ...finish(record, ranges), holder: undefined, mayHaveHead: mayHaveHead || undefined };
      };
      if (known || ranges.length > 0) await this.positions.change(this.consumer, next, known);
    });
  }

  private renew(): Promise<void> {
    return this.mutex.run(async () => {
      if (this.record) await this.write(this.record, (record) => (record.holder === this.self ? record : undefined));
    });
  }

  private async write(
    known: PositionRecord | undefined,
    next: (record: PositionRecord) => PositionRecord | undefined,
  ): Promise<void> {
    const startedAt = performance.now();
    const written = await this.positions.change(this.consumer, (record) => record && next(record), known);
    const wasHeld = this.isHeld;
    this.forget();
    if (written?.holder === this.self) this.hold(written, startedAt + HOLD_TIME_MS);
    else if (wasHeld) this.onLost();
  }

  private hold(record: PositionRecord, until: number): void {
    this.record = record;
    this.validUntil = until;
    this.timer = setTimeout(() => this.renew().catch(() => {}), RENEW_EVERY_MS);
    this.expiry = setTimeout(this.onLost, Math.max(0, until - performance.now()));
  }

  private forget(): void {
    this.record = undefined;
    this.validUntil = 0;
    clearTimeout(this.timer);
    clearTimeout(this.expiry);
  }
}
