import { type Clock, finishWithin } from "../../base/time.ts";
import type { Node } from "../../pool/node.ts";
import type { Source } from "../../pool/source.ts";
import { PendingCheck } from "./pending-check.ts";
import type { Verdict } from "./verdict.ts";

/** After this much silence from a mirror, the next is asked as well. */
export const HEDGE_MS = 300;
/** How long a silent mirror is worth waiting for, when all that is left is a last resort or the failback. */
const LAST_CHANCE_MS = 1000;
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
  /** A mirror that could not be asked, which is a better guess than none. */
  private unasked: Node | undefined;
  private anyLacks = false;
  private upcoming: Node | undefined;
  private readonly open = new Map<Node, PendingCheck>();
  private misses = 0;
  private wake: (() => void) | undefined;
  private readonly stops: (() => void)[] = [];

  constructor(private readonly plan: SearchPlan) {
    this.upcoming = this.nextCandidate();
  }

  /** Where the client goes; undefined for nowhere. It is synchronous as long as remembered answers suffice. */
  run(): Source | undefined | Promise<Source | undefined> {
    this.askNext();
    return this.advance() === 0 ? this.outcome() : this.finish();
  }

  private async finish(): Promise<Source | undefined> {
    for (let wait = this.advance(); wait > 0; wait = this.advance()) {
      const answered = new Promise<void>((resolve) => {
        this.wake = resolve;
      });
      await finishWithin(wait, answered);
    }
    return this.outcome();
  }

  /** A new file is likelier to be on an unasked mirror than in the archive, unless another mirror has said it lacks it. */
  private outcome(): Source | undefined {
    const { failback } = this.plan;
    return this.found ?? (this.anyLacks ? (failback ?? this.unasked) : (this.unasked ?? failback));
  }

  /** Moves past the mirrors that have been silent for too long. Gives the time to wait, or 0 when the search is over. */
  private advance(): number {
    const { clock, deadline } = this.plan;
    for (let now = clock(); !this.found && this.open.size > 0 && now < deadline; now = clock()) {
      const wait = Math.min(this.waitUntil(), deadline) - now;
      if (wait > 0) return wait;
      if (!this.upcoming) break;
      this.askNext();
    }
    for (const stop of this.stops) stop();
    for (const [node, check] of this.open) {
      if (check.stage === "comparing") this.found ??= node;
      if (check.stage === "queued") this.noteUnasked(node, check);
    }
    return 0;
  }

  /** When the open checks have had long enough, and the search moves on without them. */
  private waitUntil(): number {
    const { upcoming, plan } = this;
    const checks = [...this.open.values()];
    // That mirror has answered, and the wait for the reference has a bound of its own.
    if (checks.some(({ stage }) => stage === "comparing")) return plan.deadline;
    if (upcoming) {
      const lastAsked = Math.max(...checks.map(({ askedAt }) => askedAt));
      return lastAsked + (this.isStepDown(upcoming) ? LAST_CHANCE_MS : HEDGE_MS);
    }
    if (!plan.failback) return plan.deadline;
    return Math.max(...checks.map(({ silentSince }) => silentSince)) + LAST_CHANCE_MS;
  }

  /** A queue that has stopped moving means a hung mirror, which is a worse guess than the failback. */
  private noteUnasked(node: Node, { host }: PendingCheck): void {
    if (!this.plan.failback || this.plan.clock() - host.lastAnswerAt < LAST_CHANCE_MS) this.unasked ??= node;
  }

  /** Whether `node` is a last resort, while a better mirror may yet answer. */
  private isStepDown(node: Node): boolean {
    const { lastResorts } = this.plan;
    return lastResorts.has(node) && [...this.open.keys()].some((asked) => !lastResorts.has(asked));
  }

  private nextCandidate(): Node | undefined {
    const next = this.plan.candidates.next();
    return next.done ? undefined : next.value;
  }

  /** Passes over mirrors known to lack the file, up to one that has it or has to be asked. */
  private askNext(): void {
    for (let node = this.upcoming; node && !this.found; node = this.upcoming) {
      const answer = this.plan.look(node);
      if (!(answer instanceof PendingCheck) && answer.finding === "has") {
        this.found = node;
        return;
      }
      this.upcoming = this.nextCandidate();
      if (answer instanceof PendingCheck) {
        this.follow(node, answer);
        return;
      }
      this.anyLacks ||= answer.finding === "lacks";
      if (this.upcoming && this.isStepDown(this.upcoming)) return;
    }
  }

  private follow(node: Node, check: PendingCheck): void {
    this.open.set(node, check);
    const stop = check.listen(({ finding }) => {
      if (this.found) return;
      this.open.delete(node);
      if (finding === "has") this.found = node;
      if (finding === "skipped") this.noteUnasked(node, check);
      this.anyLacks ||= finding === "lacks";
      for (let owed = ++this.misses > MISSES_ONE_BY_ONE ? 2 : 1; owed > 0; owed--) {
        if (this.upcoming && !this.isStepDown(this.upcoming)) this.askNext();
      }
      this.wake?.();
    });
    this.stops.push(stop);
  }
}
