/** A hit may take longer than a miss, as when it leads on to storage, so each kind has its own samples. */
export type TimedRequest = "ping" | "hit" | "miss";

interface Series {
  samples: number[];
  median: number;
  until: number;
}

const MOST_SAMPLES = 9;
/** A name look-up, TCP and TLS come before the request, so a new connection takes up to this many times as long. */
const ROUND_TRIPS_WHEN_NEW = 4;

/** The least sample that half of them do not exceed. For so few, counting is far quicker than sorting a copy. */
function medianOf(samples: readonly number[]): number {
  let median = Number.POSITIVE_INFINITY;
  for (const candidate of samples) {
    let notAbove = 0;
    for (const other of samples) notAbove += Number(other <= candidate);
    if (notAbove * 2 >= samples.length) median = Math.min(median, candidate);
  }
  return median;
}

/** How long a mirror has lately taken to answer. Medians, so that one stall does not make a quick mirror count as slow. */
export class ResponseTimes {
  private readonly series = new Map<TimedRequest, Series>();

  add(kind: TimedRequest, ms: number, until: number): void {
    const series: Series = this.series.get(kind) ?? { samples: [], median: ms, until };
    if (series.samples.length === 0) this.series.set(kind, series);
    if (series.samples.push(ms) > MOST_SAMPLES) series.samples.shift();
    series.median = medianOf(series.samples);
    series.until = until;
  }

  /** The usual time of a file check, or of a ping while there has been none. */
  get usual(): number | undefined {
    return this.check ?? this.series.get("ping")?.median;
  }

  /** The same on a new connection. A ping always opens one, but may be slow for reasons of its own. */
  get usualWithHandshake(): number | undefined {
    const { check } = this;
    const ping = this.series.get("ping")?.median;
    if (check === undefined) return ping;
    return Math.max(check, Math.min(ping ?? Number.POSITIVE_INFINITY, check * ROUND_TRIPS_WHEN_NEW));
  }

  expire(now: number): void {
    for (const [kind, { until }] of this.series) if (now >= until) this.series.delete(kind);
  }

  private get check(): number | undefined {
    const [hit, miss] = [this.series.get("hit")?.median, this.series.get("miss")?.median];
    return hit === undefined ? miss : Math.max(hit, miss ?? 0);
  }
}
