import { messageOf, Unavailable } from "../../base/errors.ts";
import { freshly } from "../../base/fresh.ts";
import type { Log } from "../../base/log.ts";
import { STORAGE_FULL } from "../../nats/client.ts";
import { type Limits, queueFull, type Totals } from "../log.ts";
import { Ballast } from "./ballast.ts";
import type { Positions } from "./positions.ts";
import { raiseLimit, type Streams } from "./streams.ts";

const TRIM_DELAY_MS = 500;
const MEASUREMENT_LIFE_MS = 250;

/** Keeps the log within its limits: removes what every consumer is done with, and refuses entries when it is full. */
export class Quota {
  private measured = { entries: 0, bytes: 0, at: Number.NEGATIVE_INFINITY };
  /** What this instance has added since it measured, and what it is adding now. */
  private readonly added: Totals = { entries: 0, bytes: 0 };
  private readonly adding: Totals = { entries: 0, bytes: 0 };
  private readonly ballast: Ballast;
  private hasBallast = true;
  private appliedLimit = 0;
  private timer: ReturnType<typeof setTimeout> | undefined;
  private stopped = false;

  constructor(
    private readonly streams: Streams,
    private readonly positions: Positions,
    private readonly limits: () => Limits,
    private readonly log: Log,
  ) {
    this.ballast = new Ballast(streams.ballast);
  }

  start(): void {
    this.streams.log.nats.onStorageFull = () => {
      this.hasBallast = false;
      this.ballast.release();
    };
    this.trimSoon();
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

  trimSoon(): void {
    if (this.stopped) return;
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      this.trim().catch((error: unknown) => {
        this.log.debug("cannot trim the queue", { reason: messageOf(error) });
        this.trimSoon();
      });
    }, TRIM_DELAY_MS);
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.timer);
  }

  private refusal(bytes: number): Unavailable | undefined {
    if (!this.hasBallast) return new Unavailable(STORAGE_FULL);
    const parts = [this.measured, this.added, this.adding];
    const sum = (key: keyof Totals): number => parts.reduce((total, part) => total + part[key], 0);
    return queueFull({ entries: sum("entries"), bytes: sum("bytes") }, bytes, this.limits());
  }

  private readonly measure = freshly(async () => {
    const { maxQueue } = this.limits();
    if (maxQueue > this.appliedLimit) await raiseLimit(this.streams, maxQueue);
    this.appliedLimit = Math.max(this.appliedLimit, maxQueue);
    this.hasBallast = await this.ballast.isWhole();
    const before = { ...this.added };
    const [log, dead] = await Promise.all([this.streams.log.state(), this.streams.dead.state()]);
    this.measured = { entries: log.messages + dead.messages, bytes: log.bytes + dead.bytes, at: performance.now() };
    add(this.added, -before.entries, -before.bytes);
  });

  private readonly trimAndMeasure = freshly(() => this.trim().then(this.measure));

  /** With no cursor at all, only `through` says how far it is safe to go. */
  async trim(through?: number): Promise<void> {
    const { state, log, answers } = this.streams;
    const positions = [...(await this.positions.readAll()).values()];
    const slowest = positions.length > 0 ? Math.min(...positions.map(({ seq }) => seq)) : through;
    if (!slowest) return;
    const { first_seq, messages } = await log.state();
    if (messages === 0 || first_seq > slowest) return;
    // Answers are stored in the entries' order, and so can be purged by number, unless a consumer started past the slowest.
    const answer = positions.every(({ start }) => start <= slowest) && (await answers.first(1, String(slowest)));
    if (answer) await answers.removeBefore(answer.seq);
    for (const seq of await state.keys("buried")) if (Number(seq) <= slowest) await state.remove(`buried.${seq}`);
    await log.removeBefore(slowest + 1);
  }
}

function add(totals: Totals, entries: number, bytes: number): void {
  totals.entries += entries;
  totals.bytes += bytes;
}
