const KEPT_MS = 60 * 60_000;
/** A little under the tracker's interval, so that a timer that fires early loses no reading. */
const STEP_MS = 4900;
const SPEED_WINDOW_MS = 10_000;
/** A rate over less time than this is mostly noise. */
const SHORTEST_SPAN_MS = 1000;
const MOST_POINTS = 125;

const COUNTERS = ["requests", "failbacks", "unserved", "server_errors", "queued"] as const;

export type Counters = Record<(typeof COUNTERS)[number], number>;

interface Reading extends Counters {
  at: number;
}

/** Each counter's growth a second, over the time that ended `ageMs` before the latest reading. */
export interface TrafficPoint extends Counters {
  ageMs: number;
}

function mapCounters(value: (name: keyof Counters) => number): Counters {
  return Object.fromEntries(COUNTERS.map((name) => [name, value(name)])) as Counters;
}

function ratesBetween(from: Reading, to: Reading): Counters {
  // A total falls when a reload removes a service.
  return mapCounters((name) => (Math.max(0, to[name] - from[name]) * 1000) / (to.at - from.at));
}

/** The counters over the last hour: at most 736 readings, however often they are taken. Times are monotonic. */
export class TrafficHistory {
  private readonly readings: Reading[];
  private latest: Reading;
  private forgotten = 0;

  /** `startedAt` is when every counter was 0. */
  constructor(startedAt: number) {
    this.latest = { ...mapCounters(() => 0), at: startedAt };
    this.readings = [this.latest];
  }

  add(totals: Counters, at: number): void {
    const { readings } = this;
    this.latest = { ...mapCounters((name) => totals[name]), at };
    if (at - (readings.at(-1) as Reading).at >= STEP_MS) readings.push(this.latest);
    for (; at - (readings[1]?.at ?? at) >= KEPT_MS; this.forgotten++) readings.shift();
  }

  /** Requests a second just now; undefined in the first second. */
  speed(): number | undefined {
    return this.ratesOverLast(SPEED_WINDOW_MS)?.requests;
  }

  /** Oldest first. The longer the history, the more time a point covers: from 5 s to 30 s. */
  points(): TrafficPoint[] {
    const { latest } = this;
    const stride = Math.ceil(this.readings.length / MOST_POINTS);
    // Counted from the first reading ever, so that a point keeps its value as older ones go.
    const marks = this.readings.filter((_, index) => (this.forgotten + index) % stride === 0);
    const points = marks
      .slice(1)
      .map((to, index) => ({ ...ratesBetween(marks[index] as Reading, to), ageMs: latest.at - to.at }));
    const now = points.at(-1)?.ageMs === 0 ? undefined : this.ratesOverLast(stride * STEP_MS);
    if (now) points.push({ ...now, ageMs: 0 });
    // The first rate holds from the start of its time, so that one rate makes a line.
    return points[0] ? [{ ...points[0], ageMs: latest.at - (marks[0] as Reading).at }, ...points] : [];
  }

  private ratesOverLast(ms: number): Counters | undefined {
    const { readings, latest } = this;
    const from = readings.findLast(({ at }) => latest.at - at >= ms) ?? (readings[0] as Reading);
    return latest.at - from.at < SHORTEST_SPAN_MS ? undefined : ratesBetween(from, latest);
  }
}
