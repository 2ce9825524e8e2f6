import type { Metric, Sample } from "../stats/metrics.ts";

/** Empty if the running mode has no such metric. */
export function samplesOf(metrics: Metric[], name: string): Sample[] {
  return metrics.find((metric) => metric.name === name)?.samples ?? [];
}

/** The sum of a metric's samples, or of those that `picks` chooses. */
export function sum(metrics: Metric[], name: string, picks: (sample: Sample) => boolean = () => true): number {
  return samplesOf(metrics, name).reduce((total, sample) => total + (picks(sample) ? sample.value : 0), 0);
}

/** The counters that the rules and the dashboard read, each since the start and over all services. */
export function totalsOf(metrics: Metric[]) {
  return {
    requests: sum(metrics, "request_duration_seconds", ({ suffix }) => suffix === "_count"),
    failbacks: sum(metrics, "failbacks_served_total"),
    unserved: sum(metrics, "unserved_total"),
    server_errors: sum(metrics, "proxy_responses_total", ({ labels }) => labels?.class === "5xx"),
    turned_away: sum(metrics, "proxy_turned_away_total"),
    queued: sum(metrics, "queue_appends_total", ({ labels }) => labels?.result === "stored"),
    no_room: sum(metrics, "queue_appends_total", ({ labels }) => labels?.result === "no_room"),
    divergences: sum(metrics, "divergences_total"),
    letters_dropped: sum(metrics, "dropped_dead_letters_total"),
    stale_reads: sum(metrics, "stale_reads_total"),
    stats_lost: sum(metrics, "stats_records_total", ({ labels }) => labels?.result !== "sent"),
    counts_lost: sum(metrics, "counts_dropped_total"),
  };
}

export type Totals = ReturnType<typeof totalsOf>;
