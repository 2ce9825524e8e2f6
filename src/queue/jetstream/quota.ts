import { Unavailable } from "../../base/errors.ts";
import { freshly } from "../../base/fresh.ts";
import { STORAGE_FULL } from "../../nats/client.ts";
import { type Limits, queueFull, sumOf, type Totals } from "../log.ts";
import { Ballast } from "./ballast.ts";
import type { DeadLetters } from "./dead-letters.ts";
import { raiseLimit, type Streams } from "./streams.ts";
import type { Trimmer } from "./trimmer.ts";

const MEASUREMENT_LIFE_MS = 250;

/** Keeps the log within its limits, by refusing entries when it is full. */
export class Quota {
  private measured = { entries: 0, bytes: 0, at: Number.NEGATIVE_INFINITY };
  /** What this instance has added since it measured, and what it is adding now. */
  private readonly added: Totals = { entries: 0, bytes: 0 };
  private readonly adding: Totals = { entries: 0, bytes: 0 };
  private readonly ballast: Ballast;
  private hasBallast = true;
  private appliedLimit = 0;

  constructor(
    private readonly streams: Streams,
    private readonly trimmer: Trimmer,
    private readonly letters: DeadLetters,
    private readonly limits: () => Limits,
  ) {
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

  private refusal(bytes: number): Unavailable | undefined {
    if (!this.hasBallast) return new Unavailable(STORAGE_FULL);
    return queueFull(sumOf(this.measured, this.added, this.adding), bytes, this.limits());
  }

  private readonly measure = freshly(async () => {
    const { maxQueue } = this.limits();
    if (maxQueue > this.appliedLimit) await raiseLimit(this.streams, maxQueue);
    this.appliedLimit = Math.max(this.appliedLimit, maxQueue);
    this.hasBallast = await this.ballast.isWhole((bytes) => this.letters.free(bytes));
    const before = { ...this.added };
    const [log, dead] = await Promise.all([this.streams.log.state(), this.streams.dead.state()]);
    this.measured = { entries: log.messages + dead.messages, bytes: log.bytes + dead.bytes, at: performance.now() };
    add(this.added, -before.entries, -before.bytes);
  });

  private readonly trimAndMeasure = freshly(() => this.trimmer.trim().then(this.measure));
}

function add(totals: Totals, entries: number, bytes: number): void {
  totals.entries += entries;
  totals.bytes += bytes;
}
