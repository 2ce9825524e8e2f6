import { describeFileError, OperatorError } from "../../base/errors.ts";
import { AgentClassifier } from "../agents/classifier.ts";
import type { AgentLists } from "../agents/lists.ts";
import { Batch } from "./batch.ts";
import type { Hit } from "./hit.ts";
import { judge } from "./left-out.ts";
import type { FromThread, ThreadSettings } from "./messages.ts";
import { CountsStore } from "./store.ts";

const SHORTEST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 10_000;
/** The pause after a write is this many times as long as the write took, since a larger batch costs less for each hit. */
const PAUSE_FACTOR = 100;
const EXPIRY_INTERVAL_MS = 60_000;

/** Turns hits into stored counts, and rides out a failing disk. It blocks, so it has a thread of its own. */
export class CountsWriter {
  private readonly batch = new Batch();
  private agents: AgentClassifier;
  private store: CountsStore | undefined;
  private failure: unknown;
  private writeAt = 0;
  private expireAt = 0;

  constructor(
    private readonly settings: ThreadSettings,
    private readonly notify: (message: FromThread) => void,
  ) {
    this.agents = new AgentClassifier(settings.botPatterns);
  }

  /** In place of the built-in table. */
  useAgents(lists: AgentLists): void {
    this.agents = new AgentClassifier(this.settings.botPatterns, lists);
  }

  /** Only a store of a newer format is refused. Any other fault may pass, and the first tick reports it. */
  open(): void {
    try {
      this.store = new CountsStore(this.settings.folder, this.settings);
    } catch (error) {
      if (error instanceof OperatorError) this.notify({ type: "refused", reason: error.message });
    }
    this.notify({ type: "ready" });
  }

  add(day: number, hits: Hit[]): void {
    const { batch, agents } = this;
    for (let index = 0; index < hits.length; index++) {
      if ((batch.hits === 0 || batch.state.day !== day || batch.isFull) && !this.startBatch(day)) {
        this.notify({ type: "dropped", hits: hits.length - index });
        return;
      }
      const hit = hits[index] as Hit;
      const agent = hit.isPodcast ? agents.ofPodcast(hit.agent, hit.referer) : agents.ofSoftware(hit.agent);
      batch.add(hit, judge(hit, agent));
    }
  }

  /** Does whatever is due. Call it about once a second. */
  tick(): void {
    if (performance.now() >= this.writeAt) this.write();
    if (performance.now() < this.expireAt) return;
    this.expireAt = performance.now() + EXPIRY_INTERVAL_MS;
    this.withStore((store) => {
      store.noteServices(this.settings.services, Date.now());
      store.expire(Date.now());
    });
  }

  /** Reads from the store, after every hit so far is in it. */
  read<Row>(query: (store: CountsStore) => Row[]): { rows?: Row[]; reason?: string } {
    this.write();
    let rows: Row[] | undefined;
    this.withStore((store) => {
      rows = query(store);
    });
    return rows ? { rows } : { reason: describeFileError(this.failure) };
  }

  close(): void {
    if (!this.write()) this.notify({ type: "dropped", hits: this.batch.hits });
    this.store?.close();
  }

  /** Stores the batch and starts an empty one for `day`. False when the disk fails. */
  private startBatch(day: number): boolean {
    // While the disk fails, wait for the next scheduled write instead of retrying for every hit.
    if (this.failure && this.batch.hits > 0 && performance.now() < this.writeAt) return false;
    const startDay = (store: CountsStore): void => {
      this.batch.state = store.stateOf(day, this.batch.state);
    };
    return this.write() && this.withStore(startDay);
  }

  /** False when the hits are still waiting. */
  private write(): boolean {
    if (this.batch.hits === 0) return true;
    const started = performance.now();
    const isWritten = this.withStore((store) => {
      if (!store.write(this.batch)) this.notify({ type: "full" });
    });
    const pause = (performance.now() - started) * PAUSE_FACTOR;
    this.writeAt = performance.now() + Math.min(Math.max(pause, SHORTEST_PAUSE_MS), LONGEST_PAUSE_MS);
    if (!isWritten) return false;
    this.batch.clear();
    if (this.failure) this.notify({ type: "recovered" });
    this.failure = undefined;
    return true;
  }

  private replaceStore(): void {
    this.notify({ type: "failing", reason: "it was deleted or replaced, with its counts; starting a new file" });
    const gone = this.store;
    this.store = undefined;
    gone?.close();
    this.store = new CountsStore(this.settings.folder, this.settings);
    this.notify({ type: "recovered" });
  }

  /** After a failure the file is opened afresh, in case the operator has replaced it. */
  private withStore(work: (store: CountsStore) => void): boolean {
    try {
      if (this.store?.isGone) this.replaceStore();
      this.store ??= new CountsStore(this.settings.folder, this.settings);
      work(this.store);
      return true;
    } catch (error) {
      this.failure = error;
      this.store?.close();
      this.store = undefined;
      this.notify({ type: "failing", reason: describeFileError(error) });
      return false;
    }
  }
}
