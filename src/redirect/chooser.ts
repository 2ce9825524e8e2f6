import { checkDeadline } from "../config/config.ts";
import type { Draw } from "../pool/group.ts";
import { hashText } from "../pool/hash.ts";
import { type Client, candidates } from "../pool/lineup.ts";
import type { Node } from "../pool/node.ts";
import type { Pool } from "../pool/pool.ts";
import type { Pools } from "../pool/pools.ts";
import { clientNetwork } from "../runtime/address.ts";
import { type Clock, finishWithin, type Random } from "../runtime/time.ts";
import { type FileCheck, Question, type Source } from "./file-check.ts";
import type { Route } from "./route.ts";
import { Search } from "./search.ts";

/** A node, the failback's base URL, or undefined when nothing can serve. */
export type Choice = Source | undefined;

export function checksFiles({ options }: Pool): boolean {
  return options.checkFiles ?? options.failback !== undefined;
}

/** Nodes still waiting for their first ping come last: a file check shows just as well that they are alive. */
function* thenAwaited(known: Iterable<Node>, pool: Pool): Generator<Node> {
  const { awaited } = pool;
  yield* known;
  yield* awaited;
}

/** Decides where a download goes. It answers synchronously unless a mirror has to be asked. */
export class Chooser {
  constructor(
    private readonly pools: Pools,
    private readonly files: FileCheck,
    private readonly clock: Clock,
    private readonly random: Random,
  ) {}

  choose(route: Route, client: Client, now: number): Choice | Promise<Choice> {
    const { pool, target } = route;
    const groups = pool.lineup.groupsFor(client);
    const draw: Draw = pool.options.sticky ? hashText(clientNetwork(client.address)) : this.random;
    const first = groups[0]?.pick(draw);
    if (!first) return this.chooseWithNoneUp(route, client, now);
    if (!checksFiles(pool)) return first;
    const answer = this.files.look(pool, first, target, this.clock());
    if (!(answer instanceof Question) && answer.finding === "has") return first;

    const search = new Search({
      candidates: thenAwaited(candidates(groups, draw, first), pool),
      look: (node) => this.files.look(pool, node, target, this.clock()),
      isDowngrade: (node) => !node.origin.secure && client.secure,
      hasFailback: pool.options.failback !== undefined,
      deadline: now + checkDeadline(pool.options),
      clock: this.clock,
    });
    const outcome = (): Choice => search.found ?? pool.options.failback ?? search.unasked;
    return search.begin() ? outcome() : search.finish().then(outcome);
  }

  private async chooseWithNoneUp(route: Route, client: Client, start: number): Promise<Choice> {
    const { pool, target } = route;
    const { failback } = pool.options;
    const timeLeft = (): number => start + checkDeadline(pool.options) - this.clock();
    const anyUp = (): boolean => pool.lineup.tiers.length > 0;
    // Half the time is kept for asking the failback.
    await this.pools.until(() => anyUp() || pool.awaited.length === 0, timeLeft() / (failback ? 2 : 1));
    if (anyUp()) return this.choose(route, client, start);
    if (failback === undefined || !checksFiles(pool)) return failback;

    let answer = this.files.look(pool, failback, target, this.clock());
    if (answer instanceof Question) {
      const answered = answer.verdict.then((verdict) => {
        answer = verdict;
      });
      await finishWithin(timeLeft(), answered);
    }
    if (answer instanceof Question) return answer.sentAt === undefined ? failback : undefined;
    return answer.finding === "has" || answer.finding === "skipped" ? failback : undefined;
  }
}
