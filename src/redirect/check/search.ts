import type { Clock } from "../../base/time.ts";
import type { Node } from "../../pool/node.ts";
import type { Source } from "../../pool/source.ts";
import { PendingCheck } from "./pending-check.ts";
import { isLikelyHolder, type Verdict } from "./verdict.ts";

/** Past this many misses, each one brings two more checks, so that a long list is covered in time. */
const MISSES_ONE_BY_ONE = 2;

export interface SearchPlan {
  /** In order of preference. */
  candidates: Iterator<Node, unknown>;
  /** Those that the client may be unable to use. */
  lastResorts: ReadonlySet<Node>;
  failback: Source | undefined;
  look(node: Node): Verdict | PendingCheck;
  deadline: number;
  clock: Clock;
}

/** Decides who is asked next, until a mirror has the file or none is left. */
export class Search {
  private found: Node | undefined;
  /** A mirror that could not be asked, for load or its rate limit. It is a better guess than none. */
  unverified: Node | undefined;
  private isUnverifiedLikely = false;
  private outdated: Node | undefined;
  anyLacks = false;
  private next: IteratorResult<Node, unknown> | undefined;
  private readonly pending = new Map<Node, PendingCheck>();
  private misses = 0;
  private wake: (() => void) | undefined;
  private readonly unsubscribers: (() => void)[] = [];

  constructor(private readonly plan: SearchPlan) {}

  /** Where the client goes; undefined for nowhere. It is synchronous as long as remembered answers suffice. */
  run(): Source | undefined | Promise<Source | undefined> {
    this.askNext();
    return this.advance() === 0 ? this.conclude() : this.finish();
  }

  private async finish(): Promise<Source | undefined> {
    for (let wait = this.advance(); wait > 0; wait = this.advance()) {
      const { promise: woken, resolve } = Promise.withResolvers<void>();
      this.wake = resolve;
      const timer = setTimeout(resolve, wait);
      await woken;
      clearTimeout(timer);
    }
    return this.conclude();
  }

  private conclude(): Source | undefined {
    for (const unsubscribe of this.unsubscribers) unsubscribe();
    for (const [node, check] of this.pending) {
      if (check.stage === "comparing") this.found ??= node;
      if (check.stage === "queued" || this.wasSentTooLate(check)) this.noteSkipped(node, check);
    }
    const { found, unverified, plan } = this;
    // A new file is likelier to be on an unverified mirror than in the archive, unless another mirror lacks it.
    const likely = this.isUnverifiedLikely && !this.anyLacks ? unverified : undefined;
    return found ?? likely ?? plan.failback ?? unverified ?? this.outdated;
  }

  /** Moves past the mirrors that have been silent for too long. Gives the time to wait, or 0 when the search is over. */
  private advance(): number {
    const { clock, deadline } = this.plan;
    for (let now = clock(); !this.found && this.pending.size > 0 && now < deadline; now = clock()) {
      const wait = Math.min(now < this.notSilentUntil ? this.notSilentUntil : this.waitUntil(), deadline) - now;
      if (wait > 0) return wait;
      if (!this.upcoming) break;
      this.askNext();
    }
    return 0;
  }

  /** Until then, one of the pending checks is still within its mirror's usual time. */
  private get notSilentUntil(): number {
    let until = 0;
    for (const { askedAt, silenceMs } of this.pending.values()) until = Math.max(until, askedAt + silenceMs);
    return until;
  }

  /** When the pending checks have had long enough, and the search moves on without them. */
  private waitUntil(): number {
    const { upcoming, plan } = this;
    const checks = [...this.pending.values()];
    // That mirror has answered, and the wait for the reference has a bound of its own.
    if (checks.some(({ stage }) => stage === "comparing")) return plan.deadline;
    if (upcoming) {
      const limit = this.isPremature(upcoming) ? "lastChanceMs" : "silenceMs";
      return Math.max(...checks.map((check) => check.askedAt + check[limit]));
    }
    if (!plan.failback) return plan.deadline;
    return Math.max(...checks.map((check) => check.silentSince + check.lastChanceMs));
  }

  private noteMiss(node: Node, verdict: Verdict): void {
    const { finding } = verdict;
    if (finding === "lacks" || finding === "outdated") this.anyLacks = true;
    if (finding === "outdated") this.outdated ??= node;
    if (finding === "limited") this.noteUnverified(node, verdict);
  }

  /** The mirror is answering others, and this check had no time. */
  private wasSentTooLate({ stage, silentSince, silenceMs, lastChanceMs, host }: PendingCheck): boolean {
    const now = this.plan.clock();
    return stage === "sent" && now - silentSince < silenceMs && now - host.lastAnswerAt < lastChanceMs;
  }

  /** A queue that has stopped moving means a hung mirror, which is a worse guess than the failback. */
  private noteSkipped(node: Node, { host, lastChanceMs }: PendingCheck): void {
    if (!this.plan.failback || this.plan.clock() - host.lastAnswerAt < lastChanceMs) this.noteUnverified(node);
  }

  private noteUnverified(node: Node, verdict?: Verdict): void {
    const isLikely = isLikelyHolder(node, verdict);
    if (!this.unverified || (isLikely && !this.isUnverifiedLikely))
      [this.unverified, this.isUnverifiedLikely] = [node, isLikely];
  }

  /** Whether it is too early to ask `node`: it is a last resort, and a better mirror may yet answer. */
  private isPremature(node: Node): boolean {
    const { lastResorts } = this.plan;
    return lastResorts.has(node) && [...this.pending.keys()].some((asked) => !lastResorts.has(asked));
  }

  /** Who would be asked next. It is drawn only when needed, since the first mirror nearly always has the file. */
  private get upcoming(): Node | undefined {
    this.next ??= this.plan.candidates.next();
    return this.next.done ? undefined : this.next.value;
  }

  /** Passes over mirrors known to lack the file, up to one that has it or has to be asked. */
  private askNext(): void {
    for (let node = this.upcoming; node && !this.found; node = this.upcoming) {
      const answer = this.plan.look(node);
      if (!(answer instanceof PendingCheck) && answer.finding === "has") {
        this.found = node;
        return;
      }
      this.next = undefined;
      if (answer instanceof PendingCheck) {
        this.follow(node, answer);
        return;
      }
      this.noteMiss(node, answer);
      if (this.upcoming && this.isPremature(this.upcoming)) return;
    }
  }

  private follow(node: Node, check: PendingCheck): void {
    this.pending.set(node, check);
    const stop = check.listen((verdict) => {
      const { finding } = verdict;
      if (this.found) return;
      this.pending.delete(node);
      if (finding === "has") this.found = node;
      if (finding === "skipped") this.noteSkipped(node, check);
      this.noteMiss(node, verdict);
      const replacements = ++this.misses > MISSES_ONE_BY_ONE ? 2 : 1;
      for (let count = 0; count < replacements && !this.found; count++) {
        if (this.upcoming && !this.isPremature(this.upcoming)) this.askNext();
      }
      this.wake?.();
    });
    this.unsubscribers.push(stop);
  }
}
