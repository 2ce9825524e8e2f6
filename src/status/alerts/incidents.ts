import type { Alertable } from "./subjects.ts";

/** A problem that keeps returning must stay away for up to this many times `--alert-after`. */
const MOST_PATIENCE = 5;
const SHORTEST_GATHERING_MS = 5000;
const LONGEST_GATHERING_MS = 60_000;

/** The start or the end of a problem. Times are Unix ms. */
export interface Notice extends Alertable {
  state: "firing" | "resolved" | "test";
  since: number;
  ended?: number | undefined;
  /** Its node has been drained since, and may be no better. */
  drained?: true | undefined;
}

export interface Reading {
  problems: readonly Alertable[];
  /** Monotonic. */
  now: number;
  wallTime: number;
  /** `--alert-after`. */
  after: number;
  /** Some problems cannot be seen just now, so an absence proves nothing. */
  isPartial: boolean;
}

/** One problem, through all its short absences. */
interface Incident {
  problem: Alertable;
  since: number;
  /** For how long it has been there, all told. */
  lasted: number;
  lastSeen: number;
  /** The first reading without it; undefined while it is there. */
  gone: { now: number; wallTime: number } | undefined;
  longestAbsence: number;
  /** An `over` one is kept for a while, to tell whether its problem flaps. */
  stage: "waiting" | "told" | "over";
}

/** Decides when a problem is told of, and when its end. It does no I/O. */
export class Incidents {
  private readonly incidents = new Map<string, Incident>();
  private gathered: Notice[] = [];
  private gatherUntil = 0;

  /** What to post now, as one message; usually nothing. */
  advance(reading: Reading): Notice[] {
    const { problems, now, after } = reading;
    for (const problem of problems) this.see(problem, reading);
    const present = new Set(problems.map(({ key }) => key));
    const news = [...this.incidents].flatMap(([key, incident]) =>
      present.has(key) ? this.begin(incident, reading) : this.miss(incident, reading),
    );
    // Nodes that fail together are found out one by one, as each is pinged, so the first waits for the rest.
    if (this.gathered.length === 0) {
      this.gatherUntil = now + Math.min(Math.max(after / 2, SHORTEST_GATHERING_MS), LONGEST_GATHERING_MS);
    }
    this.gathered.push(...news);
    const isMoreComing =
      news.length > 0 || [...this.incidents.values()].some((each) => nextNewsAt(each, reading) <= this.gatherUntil);
    return isMoreComing && now < this.gatherUntil ? [] : this.flush();
  }

  /** What is due, and only waits for company. */
  flush(): Notice[] {
    const { gathered } = this;
    this.gathered = [];
    return gathered;
  }

  private see(problem: Alertable, { now, wallTime }: Reading): void {
    const known = this.incidents.get(problem.key);
    const going = known?.stage === "over" ? undefined : known;
    this.incidents.set(problem.key, {
      problem,
      since: going?.since ?? problem.since ?? wallTime,
      lasted: going ? going.lasted + (going.gone ? 0 : now - going.lastSeen) : 0,
      lastSeen: now,
      gone: undefined,
      longestAbsence: Math.max(known?.longestAbsence ?? 0, known?.gone ? now - known.gone.now : 0),
      stage: going?.stage ?? "waiting",
    });
  }

  private begin(incident: Incident, { after }: Reading): Notice[] {
    if (incident.stage !== "waiting" || incident.lasted < after) return [];
    incident.stage = "told";
    return [{ ...incident.problem, state: "firing", since: incident.since }];
  }

  private miss(incident: Incident, { now, wallTime, after, isPartial }: Reading): Notice[] {
    if (isPartial && incident.stage === "told" && !incident.gone) return [];
    incident.gone ??= { now, wallTime };
    const { problem, since, gone, stage } = incident;
    const absence = now - gone.now;
    if (absence < (stage === "over" ? after * MOST_PATIENCE : patienceWith(incident, after))) return [];
    if (stage !== "told") {
      this.incidents.delete(problem.key);
      return [];
    }
    incident.stage = "over";
    return [{ ...problem, state: "resolved", since, ended: gone.wallTime }];
  }
}

/** How long a problem must stay away to be over: twice as long as it has stayed away before and still returned. */
function patienceWith({ longestAbsence }: Incident, after: number): number {
  return Math.min(Math.max(after, 2 * longestAbsence), after * MOST_PATIENCE);
}

/** When there will be something to tell of it, if nothing changes. */
function nextNewsAt(incident: Incident, { now, after }: Reading): number {
  const { stage, gone, lasted } = incident;
  if (stage === "waiting" && !gone) return now + after - lasted;
  return stage === "told" && gone ? gone.now + patienceWith(incident, after) : Number.POSITIVE_INFINITY;
}
