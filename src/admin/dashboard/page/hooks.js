/** @import { Overview } from "../shapes.ts" */
import { createContext, useContext, useEffect, useRef, useState } from "./ui.js";

/** A slow query is repeated less often: the rest after it is this many times as long as it took. */
const REST_FACTOR = 20;
const LONGEST_REST_MS = 60_000;

export const OverviewContext = createContext(/** @type {Overview | undefined} */ (undefined));

/** The latest overview. Panels are shown only once there is one. */
export function useOverview() {
  return /** @type {Overview} */ (useContext(OverviewContext));
}

/**
 * Loads what the overview does not hold: at once when `query` changes, and otherwise with the first overview that
 * comes `freshMs` after the last answer. So it rests whenever the polling does.
 * @template T
 * @param {() => Promise<T>} load
 * @param {number} freshMs
 * @param {string} [query] names what `load` asks for
 */
export function useLoaded(load, freshMs, query = "") {
  const overview = useOverview();
  const [result, setResult] = useState(/** @type {{ data?: T, error?: unknown }} */ ({}));
  const latest = useRef({ query, dueAt: 0 });
  useEffect(() => {
    if (latest.current.query === query && performance.now() < latest.current.dueAt) return;
    const request = { query, dueAt: Number.POSITIVE_INFINITY };
    const sentAt = performance.now();
    latest.current = request;
    /** @param {typeof result} outcome */
    const settle = (outcome) => {
      const rest = Math.min((performance.now() - sentAt) * REST_FACTOR, LONGEST_REST_MS);
      request.dueAt = performance.now() + Math.max(freshMs, rest);
      if (latest.current === request) setResult(outcome);
    };
    load().then(
      (data) => settle({ data }),
      (error) => settle({ error }),
    );
  }, [query, overview]);
  return result;
}
