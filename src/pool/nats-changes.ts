import { messageOf, OperatorError, Unavailable } from "../base/errors.ts";
import { type Log, sparingly } from "../base/log.ts";
import { Mutex } from "../base/mutex.ts";
import type { Stream } from "../nats/stream.ts";
import { type ChangeStore, decodeChanges, encodeChanges, type NodeChange } from "./changes.ts";

const KEY = "nodes";
const POLL_MS = 1000;
const MOST_CONFLICTS = 50;
const HEADER_BYTES = 1024;

/** All changes are one value in NATS, so that a request to change several nodes is all or nothing. */
export class NatsChanges implements ChangeStore {
  private known: { revision: number; changes: NodeChange[] } = { revision: 0, changes: [] };
  /** The revision that the pools reflect; undefined until NATS has first been read. */
  private appliedRevision: number | undefined;
  private readonly mutex = new Mutex();
  private readonly mayWarn = sparingly();
  private timer: ReturnType<typeof setTimeout> | undefined;
  private stopped = false;

  constructor(
    private readonly state: Stream,
    private readonly log: Log,
  ) {}

  get isKnown(): boolean {
    return this.appliedRevision !== undefined;
  }

  update(edit: (changes: NodeChange[]) => NodeChange[]): Promise<NodeChange[]> {
    return this.mutex.run(async () => {
      for (let conflicts = 0; conflicts < MOST_CONFLICTS; conflicts++) {
        const outage = await this.read().catch((error: unknown) => {
          if (error instanceof Unavailable) return error;
          throw error;
        });
        const { revision, changes } = this.known;
        const edited = edit(changes);
        if (!outage && edited === changes) this.appliedRevision ??= revision;
        // Starting or reloading needs no NATS, as long as there is nothing to store.
        if (edited === changes) return changes;
        if (outage) throw outage;
        if (await this.write(edited, revision)) return edited;
      }
      throw new Unavailable("other instances keep changing the nodes; try again");
    });
  }

  /** A broadcast brings a change at once; polling finds one that was made while this instance was away. */
  watch(listener: (changes: NodeChange[]) => void): void {
    const look = (): Promise<void> =>
      this.mutex.run(async () => {
        try {
          await this.read(0);
        } catch (error) {
          if (!(error instanceof Unavailable) && this.mayWarn()) this.log.error(messageOf(error));
          return;
        }
        if (this.stopped || this.known.revision === this.appliedRevision) return;
        this.appliedRevision = this.known.revision;
        listener(this.known.changes);
      });
    const poll = (): void => {
      if (!this.stopped) this.timer = setTimeout(() => look().then(poll), POLL_MS);
    };
    this.state.nats.listen(KEY, () => void look());
    poll();
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.timer);
  }

  private async read(waitMs?: number): Promise<void> {
    const stored = await this.state.last(KEY, waitMs);
    if (!stored || stored.seq === this.known.revision) return;
    this.known = { revision: stored.seq, changes: decodeChanges(stored.string(), `${stored.subject} in NATS`) };
  }

  private async write(changes: NodeChange[], expected: number): Promise<boolean> {
    const { nats } = this.state;
    const text = encodeChanges(changes);
    if (Buffer.byteLength(text) + HEADER_BYTES > (nats.maxPayload ?? 0)) {
      throw new OperatorError("that many node changes do not fit in one NATS message; put them in the config file");
    }
    let revision = await this.state.swap(KEY, text, expected);
    if (revision === undefined) {
      // The conflict may be with our own first try, whose answer was lost.
      const stored = await this.state.last(KEY);
      if (stored?.string() !== text) return false;
      revision = stored.seq;
    }
    this.known = { revision, changes };
    this.appliedRevision = revision;
    nats.broadcast(KEY);
    return true;
  }
}
