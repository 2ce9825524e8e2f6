import { type Clock, pause } from "../../base/time.ts";
import { Node } from "../../pool/node.ts";
import type { Source } from "../../pool/source.ts";
import type { FileCheck } from "../check/file-check.ts";
import type { EpisodeFile, Holdings } from "./holdings.ts";

const USUAL_GAP_MS = 100;
/** While a host limits us, most of what it allows is left to listeners' checks. */
const GAP_WHILE_LIMITED_MS = 1000;
const LONGEST_GAP_MS = 30_000;
/** A gap that refusals have widened is halved again in this time. */
const GAP_HALF_LIFE_MS = 10 * 60_000;
/** A quarter of what the file check allows a host. */
const MOST_IN_FLIGHT = 4;
/** Nothing tells a lane when a sync of its mirror makes the file check forget its answers. */
const LONGEST_SLEEP_MS = 5000;

/** A source, and the show whose files it is asked for. */
export interface Assignment {
  holdings: Holdings;
  source: Source;
}

/** Checks episodes on one host ahead of the listeners, at a gentle pace, whichever services share that host. */
export class Lane {
  private assignments: Assignment[] = [];
  private readonly out = new Set<{ source: Source; fileId: string }>();
  private widenedGap = 0;
  private widenedAt = Number.NEGATIVE_INFINITY;
  private sentAt = Number.NEGATIVE_INFINITY;
  private waking = new AbortController();
  private isRunning = false;

  constructor(
    private readonly files: FileCheck,
    private readonly clock: Clock,
  ) {}

  /** With none, it stops. */
  assign(assignments: Assignment[]): void {
    this.assignments = assignments;
    this.wake();
    if (!this.isRunning) void this.run();
  }

  wake(): void {
    this.waking.abort();
  }

  private async run(): Promise<void> {
    this.isRunning = true;
    while (this.assignments.length > 0) {
      this.waking = new AbortController();
      await pause(Math.ceil(Math.min(this.step(), LONGEST_SLEEP_MS)), this.waking.signal);
    }
    this.isRunning = false;
  }

  /** Sends a check if one is due, and returns the time until the next step. */
  private step(): number {
    const now = this.clock();
    const gap = this.gap(now);
    if (now < this.sentAt + gap) return this.sentAt + gap - now;
    if (this.out.size >= MOST_IN_FLIGHT) return gap;
    let soonest = Number.POSITIVE_INFINITY;
    for (const [index, assignment] of this.assignments.entries()) {
      const { holdings, source } = assignment;
      const isOut = ({ download }: EpisodeFile): boolean =>
        this.out.values().some((check) => check.source === source && check.fileId === download.fileId);
      const next = holdings.next(source, now, isOut);
      if (typeof next === "number") {
        soonest = Math.min(soonest, next);
        continue;
      }
      // Services take turns.
      this.assignments = [...this.assignments.toSpliced(index, 1), assignment];
      this.send(source, next, now);
      return gap;
    }
    return Math.max(gap, soonest - now);
  }

  private gap(now: number): number {
    // Each file that a mirror has is asked of the reference too.
    const isLimited = this.assignments.some(
      ({ source, holdings }) => source.facts.known.limiting ?? holdings.pool.reference?.facts.known.limiting,
    );
    const widened = this.widenedGap * 0.5 ** ((now - this.widenedAt) / GAP_HALF_LIFE_MS);
    return Math.max(widened, isLimited ? GAP_WHILE_LIMITED_MS : USUAL_GAP_MS);
  }

  private send(source: Source, { download }: EpisodeFile, now: number): void {
    const check = { source, fileId: download.fileId };
    const gap = this.gap(now);
    this.sentAt = now;
    this.out.add(check);
    const pending = this.files.renew(source, download);
    pending.listen(({ finding, provisional }) => {
      this.out.delete(check);
      const isRefused = (finding === "limited" || provisional) && source.facts.known.limiting !== undefined;
      // One that never left was held back by the file check, and one that left at the old pace says nothing of the new.
      if (isRefused && pending.stage !== "queued" && now > this.widenedAt) {
        [this.widenedGap, this.widenedAt] = [Math.min(gap * 2, LONGEST_GAP_MS), this.clock()];
      }
      // Or else the first listener who asks for a range would wait for this.
      const needsRangeTry = source.facts.known.honoursRanges === undefined && download.pool.nodes.length > 1;
      if (finding === "has" && !isRefused && needsRangeTry && source instanceof Node)
        this.files.tryRange(source, download);
    });
  }
}
