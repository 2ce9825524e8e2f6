import type { Entry } from "./entry.ts";

/** The result of one attempt at an entry. */
export type Progress =
  /** The entry was delivered, or became a dead letter. */
  | "done"
  /** It stays, for another attempt after `wait` ms, or on `wake`. `isQuiet`: the wait is no failure. */
  | { wait: number; reason: string; isQuiet?: boolean };

/** Stores what came of an attempt. Both calls retry until they work, since giving up would send the entry again. */
export interface Recorder {
  persist<Result>(write: () => Promise<Result>): Promise<Result>;
  /** Moves the cursor past the entry. `status` is undefined for a dead letter. */
  advance(status: number | undefined): Promise<void>;
}

/** All the attempts at one entry. */
export interface Delivery {
  /** Whether an attempt may have reached a node. */
  readonly mayHaveArrived: boolean;
  attempt(entry: Entry, recorder: Recorder): Promise<Progress>;
  /** Ends the attempt that is under way. */
  abort(): void;
  /** There will be no more attempts. */
  end?(): void;
}

/** Where a consumer's entries go: the cluster, or one node. */
export interface Recipient {
  /** Why nothing can be sent now. */
  readonly obstacle: string | undefined;
  /** How many entries may be in flight. */
  readonly concurrency: number;
  /** Its concurrency is 1, and no reload changes that. */
  readonly isSerial?: boolean;
  /** An entry that is older than this many ms gets its attempt despite an obstacle, to become a dead letter. */
  readonly maxAge: number | undefined;
  newDelivery(): Delivery;
}
