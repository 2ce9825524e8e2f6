import { linesPerMinute } from "../../base/line-budget.ts";
import { type Fields, sparingly } from "../../base/log.ts";
import { RecentMap } from "../../base/recent-map.ts";
import { pathOf } from "../../http/url.ts";
import type { Entry, NodeAnswer } from "../../queue/entry.ts";
import { currentName, type Position } from "../../queue/position.ts";
import type { Deps } from "../deps.ts";
import { OTHER_REPLICAS_WAIT_MS } from "./replica-state.ts";
import { differInClass, type Verdict, verdictOn } from "./verdict.ts";

const MOST_LINES_A_MINUTE = 100;
const REMEMBERED_WRITES = 2048;
const LONGEST_STORED_PATH = 500;

type Write = Pick<Entry, "seq" | "id" | "method" | "target">;

/** Where a node said that a write's result is, as a hash, since a Location may hold a token. */
export interface Located {
  seq: number;
  id: string;
  consumer: string;
  hash: number;
}

/** Compares the replicas' answers, and marks, counts and logs those that differ. */
export class Divergences {
  count = 0;
  private readonly mayLog = linesPerMinute(MOST_LINES_A_MINUTE);
  private readonly mayWarnOfLocation = sparingly();
  private readonly logged = new RecentMap<string, true>(REMEMBERED_WRITES);
  private readonly locations = new RecentMap<number, Located>(REMEMBERED_WRITES);

  constructor(private readonly deps: Pick<Deps, "queue" | "log">) {}

  /**
   * Call it with every new answer to a write, unless `areAlike`. A node is marked as soon as it is on the losing side, so that it serves no
   * read meanwhile; if later answers turn the vote, the mark moves.
   */
  async review(write: Write, stored: readonly NodeAnswer[], own: NodeAnswer): Promise<void> {
    const positions = await this.deps.queue.positions();
    const answers = stored.map((answer) => ({ ...answer, consumer: currentName(positions, answer.consumer) }));
    const { seq } = write;
    // A node whose data had gone wrong before this write has no vote.
    const mayVote = (position: Position | undefined): boolean => (position?.divergence?.seq ?? seq) >= seq;
    const toCome = [...positions].filter(
      ([consumer, position]) =>
        position.seq < seq && mayVote(position) && !answers.some((a) => a.consumer === consumer),
    );
    const votes = answers.filter(({ consumer }) => mayVote(positions.get(consumer)));
    const verdict = verdictOn(votes, toCome.length);
    if (verdict) await this.apply(write, answers, verdict);
    if (differInClass(answers.filter(({ consumer }) => consumer !== own.consumer))) return;
    this.count++;
    if (verdict?.diverged.length) return;
    const [vote] = votes;
    const known = vote && answers.find((answer) => !votes.includes(answer) && differInClass([answer, vote]));
    if (known) return this.log(write, known.consumer, { status: known.status, other: inWords(vote.status) });
    const statuses = answers.map(({ consumer, status }) => `${status} from ${consumer || "a node"}`).join(", ");
    const fields = { ...fieldsOf(write), statuses };
    if (this.mayLog()) this.deps.log.info("nodes answered a write differently, which marks none", fields);
  }

  /** For a node that lacks a write, or may hold one alone, for a reason that the operator already knows of. */
  note(write: Write, node: string, detail: Fields): void {
    this.count++;
    this.log(write, node, detail);
  }

  /** Differing ids break no rule of HTTP, and no node is the wrong one, so this only warns. */
  noteLocation(located: Located): void {
    const earlier = this.locations.get(located.seq);
    if (!earlier) this.locations.set(located.seq, located);
    if (!earlier || earlier.hash === located.hash || earlier.consumer === located.consumer) return;
    if (!this.mayWarnOfLocation()) return;
    this.deps.log.warn("nodes accepted a write, but answered it with different Location headers", {
      id: located.id,
      nodes: `${earlier.consumer}, ${located.consumer}`,
      fix: "if each node makes up its own ids, derive them from the request or its Idempotency-Key",
    });
  }

  private async apply(write: Write, answers: readonly NodeAnswer[], verdict: Verdict): Promise<void> {
    const { queue } = this.deps;
    const { seq, id, method } = write;
    const path = pathOf(write.target).slice(0, LONGEST_STORED_PATH);
    for (const answer of answers) {
      const { consumer, status } = answer;
      const hasDiverged = verdict.diverged.includes(answer);
      const divergence = { seq, id, method, path, status, other: verdict.winner, at: Date.now() };
      await queue.setFlags(consumer, ({ divergence: known, resumedAt = 0 }) => {
        if (!hasDiverged) return known?.seq === seq ? { divergence: undefined } : undefined;
        return (known?.seq ?? Number.POSITIVE_INFINITY) > seq && resumedAt < seq ? { divergence } : undefined;
      });
      if (!hasDiverged) continue;
      // The log should not blame a node for the moment until the next answer clears it.
      if (verdict.isSettled) this.logMark(write, consumer);
      else setTimeout(() => this.logMark(write, consumer), OTHER_REPLICAS_WAIT_MS).unref();
    }
  }

  private logMark(write: Write, node: string): void {
    const divergence = this.deps.queue.knownPositions.get(node)?.divergence;
    const key = `${write.seq} ${node}`;
    if (divergence?.seq !== write.seq || this.logged.get(key)) return;
    this.logged.set(key, true);
    const { status, other } = divergence;
    const fix = `it gets no reads while another can serve; seed it again, then run: waypost nodes resume ${node}`;
    this.log(write, node, { status, other: inWords(other), fix });
  }

  private log(write: Write, node: string, detail: Fields): void {
    if (this.mayLog()) this.deps.log.warn("nodes have diverged over a write", { ...fieldsOf(write), node, ...detail });
  }
}

function inWords(status: number): string | number {
  return status < 300 ? "2xx" : status;
}

function fieldsOf({ id, method, target }: Write): Fields {
  return { id, method, path: pathOf(target) };
}
