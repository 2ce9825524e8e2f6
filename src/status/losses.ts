import type { Metric } from "../stats/metrics.ts";
import type { Problem } from "./problem.ts";
import { sum, type Totals, totalsOf } from "./totals.ts";
import { counted } from "./wording.ts";

/** Something that was dropped or refused. It is a problem for five minutes after `count` last grew. */
export interface Loss extends Problem {
  count: number;
}

const LOSSES: (Omit<Problem, "detail"> & { counter: keyof Totals; unit: string; advice: string })[] = [
  {
    key: "queue-full",
    level: "bad",
    title: "The queue refused requests",
    counter: "no_room",
    unit: "request",
    advice: "The log says why: a limit was reached, or its disk or NATS was not available.",
  },
  {
    key: "dead-letters-dropped",
    level: "warn",
    title: "Dead letters were dropped",
    counter: "letters_dropped",
    unit: "expendable dead letter",
    advice: "They passed their budget, or new requests needed the storage.",
  },
  {
    key: "turned-away",
    level: "warn",
    title: "Requests got 429",
    counter: "turned_away",
    unit: "request",
    advice: "More were in flight than --max-concurrent.",
  },
  {
    key: "stats-dropped",
    level: "warn",
    title: "Stats were dropped",
    counter: "stats_lost",
    unit: "record",
    advice: "The --stats receiver refused them, or fell behind.",
  },
  {
    key: "counts-dropped",
    level: "warn",
    title: "Redirects went uncounted",
    counter: "counts_lost",
    unit: "redirect",
    advice: "The download figures are too low.",
  },
  {
    key: "stale-reads",
    level: "warn",
    title: "Reads were stale",
    counter: "stale_reads",
    unit: "read",
    advice: "No node that had every write was up.",
  },
];

/** Every kind of loss that has happened since the start. */
export function lossesOf(metrics: Metric[]): Loss[] {
  const totals = totalsOf(metrics);
  return LOSSES.filter(({ counter }) => totals[counter] > 0).map(({ counter, unit, advice, ...problem }) => ({
    ...problem,
    count: totals[counter],
    detail: `${counted(totals[counter], unit)} since the start. ${advice}`,
  }));
}

/** Losses that are a problem for as long as their metric says so, rather than for five minutes. */
export function* lastingLosses(metrics: Metric[]): Generator<Problem> {
  if (sum(metrics, "counts_failing") > 0) {
    const detail = "Redirects go on. The log says why.";
    yield { key: "counts-failing", level: "warn", title: "Download counts cannot be stored", detail };
  }
}
