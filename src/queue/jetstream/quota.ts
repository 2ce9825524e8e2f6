import { Unavailable } from "../../base/errors.ts";
import { freshly } from "../../base/fresh.ts";
import type { Log } from "../../base/log.ts";
import { STORAGE_FULL } from "../../nats/client.ts";
import { type Limits, queueFull, sumOf, type Totals } from "../log.ts";
import { Ballast } from "./ballast.ts";
import type { DeadLetters } from "./dead-letters.ts";
import { Headroom } from "./headroom.ts";
import { raiseLimit, type Streams } from "./streams.ts";
import type { Trimmer } from "./trimmer.ts";

const MEASUREMENT_LIFE_MS = 250;
/** What NATS stores beside an entry: its subject, its headers and its place in the index of ids. */
const ENTRY_OVERHEAD = 256;
/** So many instances can fill a cluster at once, none knowing what the others have just added. */
const MOST_INSTANCES = 8;

/** Keeps the log within its limits, by refusing entries when it is full. */
export class Quota {
  private measured = { entries: 0, bytes: 0, at: Number.NEGATIVE_INFINITY };
  private dead: Totals | undefined;
  /** What this instance has added since it measured, and what it is adding now. */
  private readonly added: Totals = { entries: 0, bytes: 0 };
  private readonly adding: Totals = { entries: 0, bytes: 0 };
  private readonly ballast: Ballast;
  private readonly headroom: Headroom;
  private spareBytes = Number.POSITIVE_INFINITY;
  private wasShort = false;
  private hasBallast = true;
  private appliedLimit = 0;

  constructor(
    private readonly streams: Streams,
    private readonly trimmer: Trimmer,
    private readonly letters: DeadLetters,
    private readonly limits: () => Limits,
    log: Log,
  ) {
    this.headroom = new Headroom(streams, log);
    this.ballast = new Ballast(streams.ballast);
  }

  start(): void {
    this.streams.log.nats.onStorageFull = () => {
      this.hasBallast = false;
      this.ballast.release();
    };
  }

  /** Runs `store` if an entry of this size fits. */
  async admit<Result>(bytes: number, store: () => Promise<Result>): Promise<Result> {
    if (performance.now() - this.measured.at > MEASUREMENT_LIFE_MS) await this.measure();
    if (this.refusal(bytes)) await this.trimAndMeasure();
    const shortfall = this.shortfall(bytes);
    this.wasShort = shortfall > 0;
    if (this.wasShort && (await this.letters.free(shortfall))) await this.measure();
    while (this.isPastShare(bytes)) await this.measure();
    const refusal = this.refusal(bytes);
    if (refusal) throw refusal;
    add(this.adding, 1, bytes);
    try {
      const result = await store();
      add(this.added, 1, bytes);
      return result;
    } finally {
      add(this.adding, -1, -bytes);
    }
  }

  /** How many bytes a cluster lacks for this entry, and for a dead letter of it. */
  private shortfall(bytes: number): number {
    const unmeasured = sumOf(this.added, this.adding, { entries: 1, bytes });
    return 2 * (unmeasured.bytes + unmeasured.entries * ENTRY_OVERHEAD) - this.spareBytes;
  }

  private isPastShare(bytes: number): boolean {
    const unmeasured = sumOf(this.added, this.adding);
    return (
      unmeasured.entries > 0 && unmeasured.bytes + bytes > this.spareBytes / MOST_INSTANCES && !this.refusal(bytes)
    );
  }

  private refusal(bytes: number): Unavailable | undefined {
    if (!this.hasBallast || this.shortfall(bytes) > 0) return new Unavailable(STORAGE_FULL);
    return queueFull(sumOf(this.measured, this.added, this.adding), bytes, this.limits(), this.dead);
  }

  private readonly measure = freshly(async () => {
    const { maxQueue, maxQueueBytes } = this.limits();
    if (maxQueue > this.appliedLimit) await raiseLimit(this.streams, maxQueue);
    this.appliedLimit = Math.max(this.appliedLimit, maxQueue);
    const before = { ...this.added };
    const [info, dead] = await Promise.all([this.streams.log.info(), this.streams.dead.state()]);
    const spare = await this.headroom.measure(info, maxQueueBytes, this.wasShort || !this.hasBallast);
    const filled = await this.ballast.fill(spare, (bytes) => this.letters.free(bytes));
    const log = info.state;
    this.hasBallast = filled !== undefined;
    this.spareBytes = spare - (filled ?? 0);
    this.measured = { entries: log.messages + dead.messages, bytes: log.bytes + dead.bytes, at: performance.now() };
    this.dead = { entries: dead.messages, bytes: dead.bytes };
    add(this.added, -before.entries, -before.bytes);
  });

  private readonly trimAndMeasure = freshly(() => this.trimmer.trim().then(this.measure));
}

function add(totals: Totals, entries: number, bytes: number): void {
  totals.entries += entries;
  totals.bytes += bytes;
}
