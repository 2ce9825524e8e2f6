const TURN_TIMEOUT_MS = 10_000;

/** The writes in flight for one path. */
interface PathState {
  /** In order of arrival. */
  writes: Set<Write>;
  /** How many are with a node, and how many are on their way into the queue. */
  forwarding: number;
  queueing: number;
  /** The arrival number of the newest write that a node or the queue has accepted. */
  lastAccepted: number;
}

/** A PUT, MOVE or the like in flight, among the others for its path. */
export class Write {
  private state: "arriving" | "forwarding" | "waiting" | "stored" = "arriving";
  private admit: (() => void) | undefined;

  constructor(
    private readonly arrival: number,
    private readonly path: PathState,
    private readonly onEmpty: () => void,
  ) {
    path.writes.add(this);
  }

  /** Whether another write for the path is on its way into the queue. */
  get mustQueue(): boolean {
    return this.path.queueing > 0;
  }

  /** Whether a node or the queue has accepted a later write for the path. */
  get isOvertaken(): boolean {
    return this.path.lastAccepted > this.arrival;
  }

  startForwarding(): void {
    this.become("forwarding");
  }

  endForwarding(wasAccepted: boolean): void {
    if (wasAccepted) this.path.lastAccepted = Math.max(this.path.lastAccepted, this.arrival);
    this.become("arriving");
  }

  /** Waits until it can be queued in its order of arrival. False when a later write has already been accepted. */
  turnToQueue(): Promise<boolean> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => this.admit?.(), TURN_TIMEOUT_MS);
      this.admit = () => {
        clearTimeout(timer);
        this.admit = undefined;
        this.state = "stored";
        resolve(!this.isOvertaken);
        this.path.lastAccepted = Math.max(this.path.lastAccepted, this.arrival);
      };
      // Waiting writes are released together and must be queued in order, so this one's caller has to be awaiting first.
      queueMicrotask(() => this.become("waiting"));
    });
  }

  leave(): void {
    this.path.writes.delete(this);
    this.become("arriving");
    if (this.path.writes.size === 0) this.onEmpty();
  }

  private become(state: "arriving" | "forwarding" | "waiting"): void {
    const { path } = this;
    path.forwarding += Number(state === "forwarding") - Number(this.state === "forwarding");
    path.queueing += Number(state === "waiting") - Number(this.state === "waiting" || this.state === "stored");
    this.state = state;
    if (path.forwarding > 0 || path.queueing === 0) return;
    for (const write of path.writes) {
      if (write.state === "arriving") return;
      write.admit?.();
    }
  }
}

/** Keeps a write that is slow to fail from being queued behind, and so overwriting, a later one for the same path. */
export class PathOrder {
  private readonly paths = new Map<string, PathState>();
  private arrivals = 0;

  /** Call `leave` on the result when the request has its answer. */
  enter(key: string): Write {
    const path = this.paths.get(key) ?? { writes: new Set(), forwarding: 0, queueing: 0, lastAccepted: 0 };
    this.paths.set(key, path);
    return new Write(++this.arrivals, path, () => this.paths.delete(key));
  }
}
