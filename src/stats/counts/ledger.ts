import { describeFileError, OperatorError } from "../../base/errors.ts";
import { Batch } from "./batch.ts";
import { botRule } from "./bots.ts";
import {
  type CountsQuery,
  type CountsRow,
  HIT_FIELDS,
  type Hit,
  type Notice,
  type ThreadSettings,
} from "./messages.ts";
import { CountsStore } from "./store.ts";

const SHORTEST_REST = 1000;
const LONGEST_REST = 10_000;
/** Under load, writes take about a twentieth of the time: a larger batch costs less for each hit. */
const REST_PER_WORK = 20;
const TIDY_EVERY = 60_000;

/** Turns hits into stored counts, and rides out a failing disk. It blocks, so it has a thread of its own. */
export class Ledger {
  private readonly batch = new Batch();
  private readonly isBot: (agent: string) => boolean;
  private store: CountsStore | undefined;
  private failure: unknown;
  private writeAt = 0;
  private tidyAt = 0;

  constructor(
    private readonly settings: ThreadSettings,
    private readonly tell: (notice: Notice) => void,
  ) {
    this.isBot = botRule(settings.botPatterns);
  }

  /** Only a store of a newer format is refused. Any other fault may pass, and the first tick reports it. */
  open(): void {
    try {
      this.store = new CountsStore(this.settings.folder, this.settings);
    } catch (error) {
      if (error instanceof OperatorError) this.tell({ type: "refused", reason: error.message });
    }
    this.tell({ type: "ready" });
  }

  take(day: number, fields: string[]): void {
    const { batch } = this;
    for (let start = 0; start < fields.length; start += HIT_FIELDS) {
      if ((batch.hits === 0 || batch.day !== day || batch.isFull) && !this.makeRoom(day)) {
        this.tell({ type: "dropped", hits: (fields.length - start) / HIT_FIELDS });
        return;
      }
      const hit = fields.slice(start, start + HIT_FIELDS) as Hit;
      const { 4: method, 6: agent } = hit;
      batch.add(hit, method === "GET" && !this.isBot(agent));
    }
  }

  /** Does whatever is due. Call it about once a second. */
  tick(): void {
    if (performance.now() >= this.writeAt) this.write();
    if (performance.now() < this.tidyAt) return;
    this.tidyAt = performance.now() + TIDY_EVERY;
    this.withStore((store) => store.tidy(Date.now()));
  }

  query(query: CountsQuery): { rows?: CountsRow[]; reason?: string } {
    this.write();
    let rows: CountsRow[] | undefined;
    this.withStore((store) => {
      rows = store.query(query);
    });
    return rows ? { rows } : { reason: describeFileError(this.failure) };
  }

  close(): void {
    if (!this.write()) this.tell({ type: "dropped", hits: this.batch.hits });
    this.store?.close();
  }

  private makeRoom(day: number): boolean {
    // A failing disk is tried again at the usual pace, and not for every hit.
    if (this.failure && this.batch.hits > 0 && performance.now() < this.writeAt) return false;
    const startDay = (store: CountsStore): void => {
      const { batch } = this;
      const salt = store.saltFor(day);
      // The salt is new on a new day, and in a new file.
      batch.listed = (salt === batch.salt && batch.listed) || store.finalFiles(day);
      batch.salt = salt;
      batch.day = day;
    };
    return this.write() && this.withStore(startDay);
  }

  /** False when the hits are still waiting. */
  private write(): boolean {
    if (this.batch.hits === 0) return true;
    const started = performance.now();
    const isWritten = this.withStore((store) => {
      if (!store.write(this.batch)) this.tell({ type: "full" });
    });
    const rest = (performance.now() - started) * REST_PER_WORK;
    this.writeAt = performance.now() + Math.min(Math.max(rest, SHORTEST_REST), LONGEST_REST);
    if (!isWritten) return false;
    this.batch.clear();
    if (this.failure) this.tell({ type: "recovered" });
    this.failure = undefined;
    return true;
  }

  private replaceStore(): void {
    this.tell({ type: "failing", reason: "it was deleted or replaced, with its counts; starting a new file" });
    const gone = this.store;
    this.store = undefined;
    gone?.close();
    this.store = new CountsStore(this.settings.folder, this.settings);
    this.tell({ type: "recovered" });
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
      this.tell({ type: "failing", reason: describeFileError(error) });
      return false;
    }
  }
}
