import { messageOf } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { finish, type Position } from "../position.ts";
import { type Positions, slowestOf } from "./positions.ts";
import { deadSeqs, type Streams } from "./streams.ts";

const TRIM_DELAY_MS = 500;

/** Removes from the streams what every consumer is done with, and the entries that died for all. */
export class Trimmer {
  /** Dead entries that this instance has deleted from the log. Their marks stay until every consumer is past them. */
  private erased = new Set<number>();
  private timer: ReturnType<typeof setTimeout> | undefined;
  private stopped = false;

  constructor(
    private readonly streams: Streams,
    private readonly positions: Positions,
    private readonly log: Log,
  ) {}

  schedule(): void {
    if (this.stopped) return;
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      this.trim().catch((error: unknown) => {
        this.log.debug("cannot trim the queue", { reason: messageOf(error) });
        this.schedule();
      });
    }, TRIM_DELAY_MS);
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.timer);
  }

  /** Moves on every consumer whose head is one of these dead entries, since its node may be away. */
  async passOver(dead: ReadonlySet<number>): Promise<void> {
    const past = <Kind extends Position>(position: Kind | undefined): Kind | undefined => {
      let moved = position;
      while (moved && dead.has(moved.seq + 1)) moved = finish(moved, [[0, moved.seq + 1]]);
      return moved === position ? undefined : moved;
    };
    for (const [consumer, position] of await this.positions.readAll()) {
      if (past(position)) await this.positions.change(consumer, past);
    }
  }

  /** Trims up to the slowest consumer. When the last one has just been dropped, the caller gives `through` instead. */
  async trim(through?: number): Promise<void> {
    const { state, log } = this.streams;
    const dead = await deadSeqs(this.streams);
    if (dead.length > 0) await this.passOver(new Set(dead));
    const positions = await this.positions.readAll();
    const slowest = positions.size > 0 ? slowestOf(positions) : (through ?? 0);
    for (const seq of dead) {
      if (seq <= slowest) await state.remove(`buried.${seq}`);
      else if (!this.erased.has(seq)) await log.removeAt(seq);
    }
    this.erased = new Set(dead);
    if (slowest === 0) return;
    await this.trimAnswers(slowest, [...positions.values()]);
    const { first_seq, messages } = await log.state();
    if (messages > 0 && first_seq <= slowest) await log.removeBefore(slowest + 1);
  }

  private async trimAnswers(slowest: number, positions: Position[]): Promise<void> {
    const { answers, log } = this.streams;
    const { messages, last_seq } = await answers.state();
    if (messages === 0) return;
    if (slowest >= (await log.state()).last_seq) return answers.removeBefore(last_seq + 1);
    // The first answer to each entry is stored in the entries' order, unless a consumer started past the slowest, or
    // skipped the entry that the slowest has just answered.
    if (positions.some(({ start }) => start > slowest)) return;
    const [last, next] = await Promise.all([slowest, slowest + 1].map((seq) => answers.first(1, String(seq))));
    if (last) await answers.removeBefore(Math.min(last.seq, next?.seq ?? last.seq));
  }
}
