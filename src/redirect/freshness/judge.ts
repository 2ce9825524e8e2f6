import type { Freshness } from "../../pool/freshness.ts";
import type { Timeline } from "./timeline.ts";
import type { Trace } from "./trace.ts";

/** What has come of reading one source's trace. */
export interface Reading {
  /** The last that could be used, and the one before it. */
  trace: Trace | undefined;
  previous: Trace | undefined;
  /** Why the latest read gave none. */
  fault: string | undefined;
  isOutage?: boolean | undefined;
  /** When `trace` was first read, in Unix ms. */
  seenAt?: number | undefined;
}

export interface Origin {
  /** Undefined while no trace at all can be read. */
  trace: Trace | undefined;
  timeline: Timeline;
  /** A trace that may well be newer is yet to be read for the first time. */
  isInDoubt?: boolean;
}

function behindSince(
  { trace }: Reading,
  origin: Origin,
  before: Freshness | undefined,
  now: number,
): number | undefined {
  if (!trace || !origin.trace || trace.id === origin.trace.id) return undefined;
  if (trace.time !== undefined && origin.trace.time !== undefined && trace.time > origin.trace.time) return undefined;
  // Nothing tells the age of an opaque trace that the origin was never seen with, so it lags from when it was noticed.
  return origin.timeline.passedAt(trace) ?? before?.behindSince ?? now;
}

/** `before` is the source's last verdict. Times are Unix ms. */
export function judge(
  reading: Reading,
  origin: Origin,
  before: Freshness | undefined,
  maxLag: number,
  now: number,
): Freshness {
  const { trace, fault, isOutage, seenAt } = reading;
  const since = behindSince(reading, origin, before, now);
  const isNewest = fault === undefined && trace !== undefined && trace.id === origin.trace?.id;
  return {
    isCurrent: isNewest && !origin.isInDoubt,
    isUnconfirmed: isNewest && origin.isInDoubt,
    behindSince: since,
    isTooFarBehind: since !== undefined && now - since > maxLag,
    fault,
    isOutage,
    seenAt,
  };
}
