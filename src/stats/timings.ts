import type { Metric, Sample } from "./metrics.ts";

const KEPT_SECONDS = 15 * 60;
const BOUNDS_MS = [0.1, 1, 5, 25, 100, 250, 500, 1000, 2500, 5000, 10_000];

class Second {
  requests = 0;
  total = 0;
  least = Number.POSITIVE_INFINITY;
  most = 0;

  constructor(readonly at: number) {}
}

/** The shape of rlb's `/api/v1/bench`. Times are in whole microseconds. */
export interface TimingSummary {
  requests: number;
  requests_sec: number;
  average_resp_time: number;
  min_resp_time: number;
  max_resp_time: number;
}

/** How long requests took: second by second for a quarter of an hour, and as a histogram since the start. */
export class Timings {
  private readonly seconds: Second[] = [];
  private current = new Second(-1);
  private readonly buckets = new Float64Array(BOUNDS_MS.length + 1);
  private total = 0;

  /** Both are readings of the monotonic clock. */
  record(start: number, end: number): void {
    const at = Math.floor(end / 1000);
    if (at !== this.current.at) {
      this.current = new Second(at);
      this.seconds[at % KEPT_SECONDS] = this.current;
    }
    const { current, buckets } = this;
    const ms = end - start;
    current.requests++;
    current.total += ms;
    if (ms < current.least) current.least = ms;
    if (ms > current.most) current.most = ms;
    let bucket = 0;
    while (bucket < BOUNDS_MS.length && ms > (BOUNDS_MS[bucket] as number)) bucket++;
    buckets[bucket] = (buckets[bucket] as number) + 1;
    this.total += ms;
  }

  summary(seconds: number, now: number): TimingSummary {
    const recent = this.seconds.filter(({ at }) => at > now / 1000 - seconds);
    const requests = recent.reduce((sum, second) => sum + second.requests, 0);
    const microseconds = (ms: number): number => (requests > 0 ? Math.round(ms * 1000) : 0);
    const span = Math.floor(now / 1000) - Math.min(...recent.map(({ at }) => at)) + 1;
    return {
      requests,
      requests_sec: requests > 0 ? requests / span : 0,
      average_resp_time: microseconds(recent.reduce((sum, second) => sum + second.total, 0) / requests),
      min_resp_time: microseconds(Math.min(...recent.map(({ least }) => least))),
      max_resp_time: microseconds(Math.max(...recent.map(({ most }) => most))),
    };
  }

  metric(): Metric {
    let count = 0;
    const samples = Array.from(this.buckets, (inBucket, index): Sample => {
      count += inBucket;
      const bound = BOUNDS_MS[index];
      return { suffix: "_bucket", labels: { le: bound === undefined ? "+Inf" : String(bound / 1000) }, value: count };
    });
    samples.push({ suffix: "_sum", value: this.total / 1000 }, { suffix: "_count", value: count });
    const help = "Time from a request's arrival to its response headers.";
    return { name: "request_duration_seconds", type: "histogram", help, samples };
  }
}
