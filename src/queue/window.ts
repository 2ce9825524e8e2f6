import { resourceOf } from "../http/url.ts";
import { bytesInMemory, type Entry, overwrites } from "./entry.ts";

/** How far a worker reads past entries that wait for an earlier one of their path. */
const MOST_WAITING_ENTRIES = 1024;
const MOST_WAITING_BYTES = 16 * 1024 * 1024;

interface Slot {
  entry: Entry;
  path: string;
  state: "blocked" | "ready" | "started";
}

/** The unfinished entries that a worker has read, and which of them may start. */
export interface Window {
  /** Whether to read another entry, when `width` may be in flight. */
  wantsMore(width: number): boolean;
  /** Entries must come in the order of the log. */
  add(entry: Entry): void;
  /** An entry that may start now. It counts as in flight until it is removed. */
  start(width: number): Entry | undefined;
  remove(seq: number): void;
  /** Removes the entries that have not started, and need not any more. */
  removeWaiting(isGone: (seq: number) => boolean): void;
}

/** One entry at a time, which needs no account of paths. */
export class SerialWindow implements Window {
  private waiting: Entry | undefined;
  private isBusy = false;

  wantsMore(): boolean {
    return !this.waiting && !this.isBusy;
  }

  add(entry: Entry): void {
    this.waiting = entry;
  }

  start(): Entry | undefined {
    const entry = this.waiting;
    this.waiting = undefined;
    this.isBusy ||= entry !== undefined;
    return entry;
  }

  remove(): void {
    this.isBusy = false;
  }

  removeWaiting(isGone: (seq: number) => boolean): void {
    if (this.waiting && isGone(this.waiting.seq)) this.waiting = undefined;
  }
}

/** A PUT, MOVE or the like is in flight alone among the entries for its path, and in its turn. Others may overtake. */
export class PathWindow implements Window {
  private readonly slots = new Map<number, Slot>();
  private readonly byPath = new Map<string, Set<Slot>>();
  private readonly ready = new Set<Slot>();
  private started = 0;
  private waitingBytes = 0;

  wantsMore(width: number): boolean {
    if (width === 1 || this.slots.size === 0) return this.slots.size === 0;
    const waiting = this.slots.size - this.started;
    return this.ready.size < width && waiting < MOST_WAITING_ENTRIES && this.waitingBytes < MOST_WAITING_BYTES;
  }

  add(entry: Entry): void {
    const slot: Slot = { entry, path: resourceOf(entry.target), state: "blocked" };
    const lane = this.byPath.get(slot.path) ?? new Set();
    this.byPath.set(slot.path, lane.add(slot));
    this.slots.set(entry.seq, slot);
    this.waitingBytes += bytesInMemory(entry);
    this.unblock(lane);
  }

  start(width: number): Entry | undefined {
    const [slot] = this.started < width ? this.ready : [];
    if (!slot) return undefined;
    this.ready.delete(slot);
    slot.state = "started";
    this.started++;
    this.waitingBytes -= bytesInMemory(slot.entry);
    return slot.entry;
  }

  remove(seq: number): void {
    const slot = this.slots.get(seq);
    const lane = slot && this.byPath.get(slot.path);
    if (!slot || !lane) return;
    if (slot.state === "started") this.started--;
    else this.waitingBytes -= bytesInMemory(slot.entry);
    this.slots.delete(seq);
    this.ready.delete(slot);
    lane.delete(slot);
    if (lane.size === 0) this.byPath.delete(slot.path);
    else this.unblock(lane);
  }

  removeWaiting(isGone: (seq: number) => boolean): void {
    for (const [seq, { state }] of this.slots) if (state !== "started" && isGone(seq)) this.remove(seq);
  }

  private unblock(lane: Set<Slot>): void {
    let isFirst = true;
    for (const slot of lane) {
      const mustBeAlone = overwrites(slot.entry.method);
      if (slot.state === "blocked" && (isFirst || !mustBeAlone)) {
        slot.state = "ready";
        this.ready.add(slot);
      }
      if (mustBeAlone) return;
      isFirst = false;
    }
  }
}
