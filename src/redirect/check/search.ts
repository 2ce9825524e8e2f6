import { type Clock, finishWithin } from "../../base/time.ts";
import type { Node } from "../../pool/node.ts";
import { Question } from "./pending-check.ts";
import type { Verdict } from "./verdict.ts";

/** After this much silence from a mirror, the next is asked as well. */
export const HEDGE = 300;
/** How long a silent mirror is worth waiting for, when the alternative is the failback or a step down to HTTP. */
const PATIENCE = 1000;
/** Past this many misses, each one brings two more questions, so that a long list is covered in time. */
const MISSES_ONE_BY_ONE = 2;

export interface SearchPlan {
  candidates: Iterator<Node, unknown>;
  look(node: Node): Verdict | Question;
  /** Whether going there would take the client from HTTPS to HTTP. */
  isDowngrade(node: Node): boolean;
  hasFailback: boolean;
  deadline: number;
  clock: Clock;
}

/** Looks for the first candidate that has a file. */
export class Search {
  private found: Node | undefined;
  /** A mirror that could not be asked, which is a better guess than none. */
  private unasked: Node | undefined;
  private anyLacks = false;
  private upcoming: Node | undefined;
  private readonly open = new Map<Node, Question>();
  private misses = 0;
  private wake: (() => void) | undefined;
  private readonly stops: (() => void)[] = [];

  constructor(private readonly plan: SearchPlan) {
    this.upcoming = this.nextCandidate();
  }

  /** With no mirror found: a healthy one that nothing speaks against is likelier than the failback to have a new file. */
  outcome(failback: string | undefined): Node | string | undefined {
    return this.found ?? (this.anyLacks ? (failback ?? this.unasked) : (this.unasked ?? failback));
  }

  /** Gets as far as remembered answers allow. False means that `finish` has to wait for a mirror. */
  begin(): boolean {
    this.askNext();
    return this.advance() === 0;
  }

  async finish(): Promise<void> {
    for (let wait = this.advance(); wait > 0; wait = this.advance()) {
      const answered = new Promise<void>((resolve) => {
        this.wake = resolve;
      });
      await finishWithin(wait, answered);
    }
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
    for (const [node, question] of this.open) {
      if (question.comparing) this.found ??= node;
      if (question.sentAt === undefined) this.noteUnasked(node, question);
    }
    return 0;
  }

  /** When the open questions have had long enough, and the search moves on without them. */
  private waitUntil(): number {
    const { upcoming, plan } = this;
    const questions = [...this.open.values()];
    // That mirror has answered, and the wait for the reference has a bound of its own.
    if (questions.some((question) => question.comparing)) return plan.deadline;
    if (upcoming) {
      const lastAsked = Math.max(...questions.map((question) => question.askedAt));
      return lastAsked + (this.wouldStepDown(upcoming) ? PATIENCE : HEDGE);
    }
    if (!plan.hasFailback) return plan.deadline;
    return Math.max(...questions.map((question) => question.silentSince)) + PATIENCE;
  }

  /** A line that has stopped moving means a hung mirror, which is a worse guess than the failback. */
  private noteUnasked(node: Node, { gate }: Question): void {
    if (!this.plan.hasFailback || this.plan.clock() - gate.lastHeard < PATIENCE) this.unasked ??= node;
  }

  private wouldStepDown(node: Node): boolean {
    return this.plan.isDowngrade(node) && [...this.open.keys()].some((asked) => !this.plan.isDowngrade(asked));
  }

  private nextCandidate(): Node | undefined {
    const next = this.plan.candidates.next();
    return next.done ? undefined : next.value;
  }

  /** Passes over mirrors known to lack the file, up to one that has it or has to be asked. */
  private askNext(): void {
    for (let node = this.upcoming; node && !this.found; node = this.upcoming) {
      const answer = this.plan.look(node);
      if (!(answer instanceof Question) && answer.finding === "has") {
        this.found = node;
        return;
      }
      this.upcoming = this.nextCandidate();
      if (answer instanceof Question) {
        this.follow(node, answer);
        return;
      }
      this.anyLacks ||= answer.finding === "lacks";
      if (this.upcoming && this.wouldStepDown(this.upcoming)) return;
    }
  }

  private follow(node: Node, question: Question): void {
    this.open.set(node, question);
    const stop = question.listen(({ finding }) => {
      if (this.found) return;
      this.open.delete(node);
      if (finding === "has") this.found = node;
      if (finding === "skipped") this.noteUnasked(node, question);
      this.anyLacks ||= finding === "lacks";
      for (let owed = ++this.misses > MISSES_ONE_BY_ONE ? 2 : 1; owed > 0; owed--) {
        if (this.upcoming && !this.wouldStepDown(this.upcoming)) this.askNext();
      }
      this.wake?.();
    });
    this.stops.push(stop);
  }
}
