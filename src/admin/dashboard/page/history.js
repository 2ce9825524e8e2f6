/** @import { Overview, Totals } from "../shapes.ts" */
/** @typedef {keyof Totals | `${"requests" | "failbacks" | "unserved"} ${string}`} Counter */

const WINDOW = 5 * 60_000;
const SHORTEST_STEP = 1000;

/** @param {Overview} overview */
function countersOf({ totals, services }) {
  const counters = new Map(Object.entries(totals));
  for (const { name, nodes, failbacks, unserved } of services) {
    const requests = nodes.reduce((sum, node) => sum + node.requests, failbacks + unserved);
    counters.set(`requests ${name}`, requests).set(`failbacks ${name}`, failbacks).set(`unserved ${name}`, unserved);
  }
  return counters;
}

/** How the server's counters have grown in the last five minutes, as far as this page has seen. */
export class CounterHistory {
  /** @type {{ from: number, to: number, growth: Map<string, number> }[]} */
  steps = [];
  /** @type {{ at: number, run: string, counters: Map<string, number> } | undefined} */
  #last;

  /** @param {Overview} overview */
  add(overview) {
    const reading = { at: Date.parse(overview.now), run: overview.started_at, counters: countersOf(overview) };
    const last = this.#last;
    if (last?.run !== reading.run || reading.at < last.at) {
      this.steps = [];
    } else {
      if (reading.at - last.at < SHORTEST_STEP) return;
      const growth = new Map();
      for (const [name, value] of reading.counters) {
        // A service's count falls when one of its nodes is removed.
        const gain = value - (last.counters.get(name) ?? 0);
        if (gain > 0) growth.set(name, gain);
      }
      const steps = [...this.steps, { from: last.at, to: reading.at, growth }];
      this.steps = steps.filter(({ from }) => from >= reading.at - WINDOW);
    }
    this.#last = reading;
  }

  /** @param {Counter} counter */
  recent(counter, steps = this.steps) {
    return steps.reduce((sum, { growth }) => sum + (growth.get(counter) ?? 0), 0);
  }

  /**
   * Over the last few steps; undefined until there is one.
   * @param {Counter} counter
   */
  perSecond(counter) {
    const steps = this.steps.slice(-5);
    const ms = steps.reduce((sum, { from, to }) => sum + to - from, 0);
    return ms > 0 ? (this.recent(counter, steps) * 1000) / ms : undefined;
  }

  /**
   * Of recent requests, or of all since the start while the recent ones are fewer than `enough`.
   * @param {Counter} part
   * @param {Counter} whole
   */
  fraction(part, whole, enough = 20) {
    const isRecent = this.recent(whole) >= enough;
    /** @param {Counter} counter */
    const count = (counter) => (isRecent ? this.recent(counter) : (this.#last?.counters.get(counter) ?? 0));
    const of = count(whole);
    return { value: of > 0 ? Math.min(count(part) / of, 1) : 0, of, isRecent, isSound: of >= enough };
  }
}
