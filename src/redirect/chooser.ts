import type { Clock, Random } from "../base/time.ts";
import { checkDeadline } from "../config/config.ts";
import { clientNetwork } from "../http/address.ts";
import type { Draw, Group } from "../pool/group.ts";
import { hashText } from "../pool/hash.ts";
import type { Node } from "../pool/node.ts";
import type { Pool } from "../pool/pool.ts";
import type { Pools } from "../pool/pools.ts";
import { candidates } from "../pool/priority-tiers.ts";
import { checksFiles, type FileCheck, type Source } from "./check/file-check.ts";
import { Question } from "./check/pending-check.ts";
import { Search } from "./check/search.ts";
import type { Verdict } from "./check/verdict.ts";
import type { Route } from "./routing/route.ts";
import { Nearness, type Visitor } from "./select/nearness.ts";

/** A node, the failback's base URL, or undefined when nothing can serve. */
export type Choice = Source | undefined;

export const UNCHECKED: Verdict = { finding: "has", reason: "files are not checked" };

/** Nodes still waiting for their first ping come last: a file check shows just as well that they are alive. */
function* thenAwaited(known: Iterable<Node>, pool: Pool): Generator<Node> {
  const { awaited } = pool;
  yield* known;
  yield* awaited;
}

/** Decides where a download goes. It answers synchronously unless a mirror has to be asked. */
export class Chooser {
  nearness = new Nearness();

  constructor(
    private readonly pools: Pools,
    private readonly files: FileCheck,
    private readonly clock: Clock,
    private readonly random: Random,
  ) {}

  choose(route: Route, visitor: Visitor, now: number, start = now): Choice | Promise<Choice> {
    const { pool } = route;
    const groups = this.groupsFor(pool, visitor);
    const draw = this.drawFor(pool, visitor);
    const first = groups[0]?.pick(draw);
    if (!first) return this.chooseWithNoneUp(route, visitor, now);
    if (!checksFiles(pool) || this.files.isKnownToHave(first, route, now)) return first;
    return this.search(route, visitor, candidates(groups, draw, first), start);
  }

  private search(
    { pool, target }: Route,
    visitor: Visitor,
    known: Iterable<Node>,
    start: number,
  ): Choice | Promise<Choice> {
    const search = new Search({
      candidates: thenAwaited(known, pool),
      look: (node) => this.files.look(pool, node, target, this.clock()),
      isDowngrade: (node) => !node.origin.secure && visitor.secure,
      hasFailback: pool.options.failback !== undefined,
      deadline: start + checkDeadline(pool.options),
      clock: this.clock,
    });
    const outcome = (): Choice => search.outcome(pool.options.failback);
    return search.begin() ? outcome() : search.finish().then(outcome);
  }

  /** Best first. A node may be in several. */
  groupsFor({ serving }: Pool, visitor: Visitor): readonly Group[] {
    const tiers = serving.groupsFor(visitor);
    return serving.hasPlaces ? this.nearness.arrange(tiers, visitor) : tiers;
  }

  drawFor(pool: Pool, visitor: Visitor): Draw {
    return pool.options.sticky ? hashText(clientNetwork(visitor.address)) : this.random;
  }

  /** Up to `most` nodes that are up, best first, leaving out one that is already chosen. */
  ranked(pool: Pool, visitor: Visitor, most: number, chosen?: Node): Node[] {
    const all = candidates(this.groupsFor(pool, visitor), this.drawFor(pool, visitor), chosen);
    return [...all.drop(chosen ? 1 : 0).take(most)];
  }

  /** What each source says of the file, asked all at once; undefined for one that is silent for `patience` ms. */
  survey(
    { pool, target }: Route,
    sources: readonly Source[],
    patience: number,
    quiet = false,
  ): Promise<(Verdict | undefined)[]> {
    const now = this.clock();
    const verdicts = sources.map((source) => {
      const answer = checksFiles(pool) ? this.files.look(pool, source, target, now, quiet) : UNCHECKED;
      if (!(answer instanceof Question)) return answer;
      const wait = answer.askedAt + Math.min(patience, checkDeadline(pool.options)) - now;
      return wait > 0 ? answer.within(wait) : undefined;
    });
    return Promise.all(verdicts);
  }

  /** Waits until a node is up, or every first ping is back. */
  firstPings(pool: Pool, ms: number): Promise<void> {
    return this.pools.until(() => pool.serving.tiers.length > 0 || pool.awaited.length === 0, ms);
  }

  private async chooseWithNoneUp(route: Route, visitor: Visitor, start: number): Promise<Choice> {
    const { pool, target } = route;
    const { failback } = pool.options;
    const timeLeft = (): number => Math.max(0, start + checkDeadline(pool.options) - this.clock());
    // Half the time is kept for asking the failback.
    await this.firstPings(pool, timeLeft() / (failback ? 2 : 1));
    if (pool.serving.tiers.length > 0) return this.choose(route, visitor, this.clock(), start);
    if (failback === undefined || !checksFiles(pool)) return failback;

    const asked = this.files.look(pool, failback, target, this.clock());
    const answer = asked instanceof Question ? ((await asked.within(timeLeft())) ?? asked) : asked;
    if (answer instanceof Question) return answer.sentAt === undefined ? failback : undefined;
    return answer.finding === "has" || answer.finding === "skipped" ? failback : undefined;
  }
}
