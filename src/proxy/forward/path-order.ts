const LONGEST_WAIT = 10_000;

interface Lane {
  /** In order of arrival. */
  writes: Set<Write>;
  forwarding: number;
  queueing: number;
  /** The latest arrival that a node or the queue has taken. */
  taken: number;
}

/** A PUT, PATCH or DELETE in flight, among the others for its path. */
export class Write {
  private state: "arriving" | "forwarding" | "waiting" | "stored" = "arriving";
  private admit: (() => void) | undefined;

  constructor(
    private readonly number: number,
    private readonly lane: Lane,
    private readonly onEmpty: () => void,
  ) {
    lane.writes.add(this);
  }

  /** Whether another write for the path is on its way into the queue. */
  get mustQueue(): boolean {
    return this.lane.queueing > 0;
  }

  startForwarding(): void {
    this.become("forwarding");
  }

  endForwarding(wasTaken: boolean): void {
    if (wasTaken) this.lane.taken = Math.max(this.lane.taken, this.number);
    this.become("arriving");
  }

  /** Waits until queueing it keeps the order of arrival. False when a later write has got ahead for good. */
  turnToQueue(): Promise<boolean> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => this.admit?.(), LONGEST_WAIT);
      this.admit = () => {
        clearTimeout(timer);
        this.admit = undefined;
        this.state = "stored";
        resolve(this.number > this.lane.taken);
        this.lane.taken = Math.max(this.lane.taken, this.number);
      };
      // Only once the caller is listening, or writes that already wait would resume ahead of it.
      queueMicrotask(() => this.become("waiting"));
    });
  }

  leave(): void {
    this.lane.writes.delete(this);
    this.become("arriving");
    if (this.lane.writes.size === 0) this.onEmpty();
  }

  private become(state: "arriving" | "forwarding" | "waiting"): void {
    const { lane } = this;
    lane.forwarding += Number(state === "forwarding") - Number(this.state === "forwarding");
    lane.queueing += Number(state === "waiting") - Number(this.state === "waiting" || this.state === "stored");
    this.state = state;
    if (lane.forwarding > 0 || lane.queueing === 0) return;
    for (const write of lane.writes) {
      if (write.state === "arriving") return;
      write.admit?.();
    }
  }
}

/** Keeps a write that is slow to fail from being queued behind, and so overwriting, a later one for the same path. */
export class PathOrder {
  private readonly lanes = new Map<string, Lane>();
  private arrivals = 0;

  /** Call `leave` on the result when the request has its answer. */
  enter(path: string): Write {
    const lane = this.lanes.get(path) ?? { writes: new Set(), forwarding: 0, queueing: 0, taken: 0 };
    this.lanes.set(path, lane);
    return new Write(++this.arrivals, lane, () => this.lanes.delete(path));
  }
}
