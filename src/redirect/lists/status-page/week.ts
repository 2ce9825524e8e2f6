export const SLOT_MS = 6 * 3_600_000;
const SLOTS_IN_WEEK = 28;
/** Slots that seem to be in the future are kept too, since it may be the clock that is wrong. */
export const MOST_SLOTS = 2 * SLOTS_IN_WEEK;

/** Six hours, numbered from 1970, and the ms of them in which a mirror was seen up and down. */
export type Slot = [number: number, up: number, down: number];

export interface Availability {
  /** From 0 to 1, of the time that was observed; undefined if none was. */
  share: number | undefined;
  /** The same for each slot of the week, oldest first. */
  slots: (number | undefined)[];
}

function slotAt(wallTime: number): number {
  return Math.floor(wallTime / SLOT_MS);
}

export function withoutExpired(slots: readonly Slot[], wallTime: number): Slot[] {
  return slots.filter(([number]) => number > slotAt(wallTime) - SLOTS_IN_WEEK).slice(-MOST_SLOTS);
}

/** Adds `ms` that ended at `wallTime`. */
export function withTime(slots: Slot[], wallTime: number, state: "up" | "down", ms: number): Slot[] {
  const known = slots.findLast(([number]) => number === slotAt(wallTime));
  const slot: Slot = known ?? [slotAt(wallTime), 0, 0];
  slot[state === "up" ? 1 : 2] += Math.round(ms);
  return known ? slots : withoutExpired([...slots, slot], wallTime);
}

export function availabilityOf(slots: readonly Slot[], wallTime: number): Availability {
  const first = slotAt(wallTime) - SLOTS_IN_WEEK + 1;
  const shares = new Array<number | undefined>(SLOTS_IN_WEEK).fill(undefined);
  let [allUp, allSeen] = [0, 0];
  for (const [number, up, down] of slots) {
    if (number < first || number >= first + SLOTS_IN_WEEK || up + down === 0) continue;
    shares[number - first] = up / (up + down);
    allUp += up;
    allSeen += up + down;
  }
  return { share: allSeen > 0 ? allUp / allSeen : undefined, slots: shares };
}
