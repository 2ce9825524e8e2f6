import type { ServiceOptions } from "../config/options/index.ts";

export interface Health {
  readonly state: "unknown" | "up" | "down";
  readonly reason: string;
  /** Nothing listens there, so trying the node costs a client no time. */
  readonly refused: boolean;
  /** Pings in a row that disagree with `state`. */
  readonly contraryPings: number;
  /** Connection failures in a row seen by other traffic. Kept apart, so that traffic cannot outvote a failing ping. */
  readonly trafficFailures: number;
}

export interface Observation {
  ok: boolean;
  reason: string;
  refused?: boolean;
}

type Thresholds = Pick<ServiceOptions, "rise" | "fall">;

function settled(state: Health["state"], reason: string, refused = false): Health {
  return { state, reason, refused, contraryPings: 0, trafficFailures: 0 };
}

export const UNKNOWN = settled("unknown", "not pinged yet");
export const UNPINGED = settled("up", "pings are off");

/** The first ping decides at once; after that it takes `rise` or `fall` in a row. */
export function afterPing(health: Health, { ok, reason, refused = false }: Observation, limits: Thresholds): Health {
  const state = ok ? "up" : "down";
  if (state === health.state) return { ...health, reason, refused, contraryPings: 0 };
  const contraryPings = health.contraryPings + 1;
  if (health.state !== "unknown" && contraryPings < (ok ? limits.rise : limits.fall))
    return { ...health, contraryPings };
  return settled(state, reason, refused);
}

/** Traffic can take a node out; only pings bring it back. */
export function afterTraffic(health: Health, { ok, reason, refused }: Observation, limits: Thresholds): Health {
  if (health.state !== "up") return health;
  const trafficFailures = ok ? 0 : health.trafficFailures + 1;
  return trafficFailures < limits.fall ? { ...health, trafficFailures } : settled("down", reason, refused);
}

const LONGEST_CONFIRMATION_DELAY_MS = 1000;
const LONGEST_DOWN_DELAY_MS = 5000;

/** How soon a result that disagrees with a node's state is checked by another ping. */
export function confirmationDelay(refresh: number): number {
  return Math.min(refresh / 4, LONGEST_CONFIRMATION_DELAY_MS);
}

export function nextPingDelay(health: Health, refresh: number): number {
  if (health.state === "unknown" || health.contraryPings > 0) return confirmationDelay(refresh);
  return health.state === "down" ? Math.min(refresh / 4, LONGEST_DOWN_DELAY_MS) : refresh;
}
