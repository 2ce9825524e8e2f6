/** @import { Overview, Totals } from "../shapes.ts" */

const WINDOW_MS = 5 * 60_000;
const SHORTEST_STEP_MS = 1000;
const FEWEST_REQUESTS = 20;
const STEPS_IN_SPEED = 5;

/** The server's counters over the last five minutes, as far as this page has seen them. */
export class CounterHistory {
  /** @type {{ at: number, run: string, totals: Totals }[]} */
  readings = [];

  /** @param {Overview} overview */
  add({ now, started_at: run, totals }) {
    const at = Date.parse(now);
    const last = this.readings.at(-1);
    if (last?.run !== run || at < last.at) this.readings = [];
    else if (at - last.at < SHORTEST_STEP_MS) return;
    this.readings = [...this.readings.filter((reading) => reading.at >= at - WINDOW_MS), { at, run, totals }];
  }

  /**
   * Over the last few readings, or those given; undefined until there are two.
   * @param {keyof Totals} counter
   */
  perSecond(counter, readings = this.readings.slice(-STEPS_IN_SPEED - 1)) {
    const [first, last] = [readings[0], readings.at(-1)];
    if (!first || !last || first === last) return undefined;
    return (Math.max(0, last.totals[counter] - first.totals[counter]) * 1000) / (last.at - first.at);
  }

  /**
   * The rate that led up to each reading. The first repeats the second, so that two readings make a line.
   * @param {keyof Totals} counter
   */
  rates(counter) {
    return this.readings.map((_, index) => {
      const start = Math.max(0, index - 1);
      return this.perSecond(counter, this.readings.slice(start, start + 2)) ?? null;
    });
  }

  /**
   * A counter's share of recent requests, or of all since the start while the recent ones are few.
   * @param {keyof Totals} counter
   */
  share(counter) {
    const [first, last] = [this.readings[0]?.totals, this.readings.at(-1)?.totals];
    const isRecent = (last?.requests ?? 0) - (first?.requests ?? 0) >= FEWEST_REQUESTS;
    /** @param {keyof Totals} name */
    const count = (name) => (last?.[name] ?? 0) - (isRecent ? (first?.[name] ?? 0) : 0);
    return { value: Math.min(count(counter) / count("requests"), 1), of: count("requests"), isRecent };
  }
}
