import type { Trace } from "./trace.ts";

const MOST_STATES = 1000;

/** A mirror's trace as it was last read, and the one that it had before. */
export interface Observation {
  trace: Trace;
  previous: Trace | undefined;
}

function commonest(traces: Trace[]): Trace | undefined {
  const groups = [...Map.groupBy(traces, ({ id }) => id).values()];
  return groups.sort((a, b) => b.length - a.length)[0]?.[0];
}

/** An opaque trace that is new to us may be a restored backup, or an error text. Only the file's date can tell. */
function isStepBack({ trace, previous }: Observation): boolean {
  return (trace.modified ?? 0) < (previous?.modified ?? 0);
}

/** The states that the origin has been seen in, from which a mirror's lag follows. All times are Unix ms. */
export class Timeline {
  /** Oldest first. */
  private readonly states: { trace: Trace; seenAt: number }[] = [];

  /** Notes the origin's present state. */
  advance(trace: Trace, now: number): void {
    const last = this.states.at(-1)?.trace;
    if (last?.id === trace.id) return;
    if (this.states.push({ trace, seenAt: now }) > MOST_STATES) this.states.shift();
  }

  /** The origin's state as far as the mirrors tell, for when the reference does not. */
  newestAmong(observations: Observation[]): Trace | undefined {
    const traces = observations.map(({ trace }) => trace);
    const dated = traces.filter(({ time }) => time !== undefined);
    // One mirror whose file is of another kind must not decide for the rest.
    if (dated.length * 2 >= traces.length) return dated.sort((a, b) => (b.time ?? 0) - (a.time ?? 0))[0];
    // An opaque trace is a step forward if a current mirror took it.
    const last = this.states.at(-1)?.trace;
    const steps = observations
      .filter((each) => !isStepBack(each))
      .filter(({ trace, previous }) => last && previous?.id === last.id && this.indexOf(trace) < 0);
    if (steps.length > 0) return commonest(steps.map(({ trace }) => trace));
    return traces.some(({ id }) => id === last?.id) ? last : commonest(traces);
  }

  /**
   * When the origin was first seen to be past `trace`, so that a quiet origin ages nobody. If it already was when first
   * seen, the difference of the two times is added. Undefined when it has not been seen to be past it.
   */
  passedAt(trace: Trace): number | undefined {
    const { states } = this;
    const index = this.indexOf(trace);
    if (index >= 0) return states[index + 1]?.seenAt;
    const { time } = trace;
    if (time === undefined) return undefined;
    const later = states.find((state) => (state.trace.time ?? 0) > time);
    return later && later.seenAt - (later === states[0] ? (later.trace.time ?? 0) - time : 0);
  }

  private indexOf({ id }: Trace): number {
    return this.states.findLastIndex(({ trace }) => trace.id === id);
  }
}
