import type { Clock, Random } from "../base/time.ts";
import { checkDeadline, checksFiles } from "../config/config.ts";
import type { Draw } from "../pool/group.ts";
import { Node } from "../pool/node.ts";
import type { Pools } from "../pool/pools.ts";
import type { Source } from "../pool/source.ts";
import { type FileCheck, isAsked } from "./check/file-check.ts";
import { PendingCheck } from "./check/pending-check.ts";
import { Search } from "./check/search.ts";
import { isAnswer, type Verdict } from "./check/verdict.ts";
import type { ClientTraits } from "./client.ts";
import type { Download } from "./routing/download.ts";
import { needsRanges } from "./select/rules/ranges.ts";
import { drawFor, select } from "./select/select.ts";
import type { Selection } from "./select/selection.ts";

/** A node or the failback; undefined when nothing can serve. */
export type Choice = Source | undefined;

type Soon<Value> = Value | Promise<Value>;

/** A request for which the drawn node is not already known to do. */
interface Decision {
  download: Download;
  client: ClientTraits;
  selection: Selection;
  draw: Draw;
  first: Node;
  start: number;
}

function after<Value, Result>(value: Soon<Value>, next: (value: Value) => Soon<Result>): Soon<Result> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** Nodes still waiting for their first ping come last: a file check shows just as well that they are alive. */
function* searchOrder({ download, selection, draw, first }: Decision): Generator<Node> {
  yield first;
  yield* selection.candidates(draw, first);
  // It does not show that they are current.
  if (download.pool.options.trace === undefined) yield* selection.awaited;
}

function mustTryRange(node: Node, { pool, target }: Download, client: ClientTraits): boolean {
  return node.facts.known.honoursRanges === undefined && pool.nodes.length > 1 && needsRanges(client, target);
}

/** Joins the selection and the file check: the best mirror for the client that also has the file. */
export class Chooser {
  constructor(
    private readonly pools: Pools,
    private readonly files: FileCheck,
    private readonly clock: Clock,
    private readonly random: Random,
  ) {}

  /** It answers synchronously unless a mirror has to be asked. The decision ends `--timeout` after `start`. */
  choose(download: Download, client: ClientTraits, now: number, start = now): Soon<Choice> {
    const { pool } = download;
    const selection = select(pool, client, download.target);
    const draw = drawFor(pool, client, this.random);
    const first = selection.groups[0]?.pick(draw);
    if (!first) return this.chooseWithNoneUp(download, client, now);
    if (!isAsked(first, pool.options)) return first;
    if (this.files.isKnownToHave(first, download, now) && !mustTryRange(first, download, client)) return first;
    return this.decide({ download, client, selection, draw, first, start });
  }

  /** Up to `most` nodes that are up, best first, leaving out one that is already chosen. */
  ranked({ pool, target }: Download, client: ClientTraits, most: number, chosen?: Node): Node[] {
    return [
      ...select(pool, client, target)
        .candidates(drawFor(pool, client, this.random), chosen)
        .take(most),
    ];
  }

  /** Waits until a node can serve this client, or the first ping and trace of each that might are back. */
  firstPings({ pool, target }: Download, client: ClientTraits, ms: number): Promise<void> {
    return this.pools.until(() => {
      const { groups, awaited } = select(pool, client, target);
      return groups.length > 0 || awaited.length === 0;
    }, ms);
  }

  private decide(decision: Decision): Soon<Choice> {
    const { download, first } = decision;
    const searched = after(this.files.consultReference(first, download), () => this.search(decision, "look"));
    const found = after(searched, (choice) =>
      choice instanceof Node || !this.mayRestOnStaleMisses(download) ? choice : this.search(decision, "lookAfresh"),
    );
    return after(found, (choice) =>
      choice instanceof Node ? this.confirm(choice, decision) : choice && this.spellFor(choice, decision),
    );
  }

  private search(decision: Decision, how: "look" | "lookAfresh"): Soon<Choice> {
    const { download, selection, start } = decision;
    const { failback, options } = download.pool;
    const search = new Search({
      candidates: searchOrder(decision),
      lastResorts: selection.lastResorts,
      // One that is down is not worth giving up on a mirror for, but may be back by now.
      failback: failback?.health.state === "down" ? undefined : failback,
      look: (node) => this.files[how](node, download),
      deadline: start + checkDeadline(options),
      clock: this.clock,
    });
    return after(search.run(), (choice) =>
      choice && choice === failback && search.unverified
        ? this.failbackOr(search.unverified, choice, decision, search.anyLacks ? choice : search.unverified)
        : (choice ?? failback),
    );
  }

  /** A mirror that may have the file is better than a failback that does not. `guess` serves if that does not say. */
  private failbackOr(unverified: Node, failback: Source, decision: Decision, guess: Source): Soon<Choice> {
    const asked = this.files.lookAfresh(failback, decision.download);
    const answer = asked instanceof PendingCheck ? this.awaitBriefly(asked, decision) : asked;
    return after(answer, (verdict) =>
      isAnswer(verdict) ? (verdict?.finding === "has" ? failback : unverified) : guess,
    );
  }

  /** A new file may have arrived since. Old misses are enough only for a file that the failback is known to have. */
  private mayRestOnStaleMisses(download: Download): boolean {
    const { failback, options } = download.pool;
    if (options.checkStale === 0) return false;
    const archived = failback && this.files.look(failback, download);
    return archived instanceof PendingCheck || archived?.finding !== "has";
  }

  /** The check may have shown that the client cannot use this mirror, as when it steps down to HTTP. */
  private confirm(node: Node, decision: Decision): Soon<Choice> {
    const { download, client, selection, start } = decision;
    const tried = mustTryRange(node, download, client) ? this.files.tryRange(node, download) : undefined;
    return after(tried && this.awaitBriefly(tried, decision), () => {
      const isNowLastResort = select(download.pool, client, download.target).lastResorts.has(node);
      const now = this.clock();
      const hasTime = now < start + checkDeadline(download.pool.options);
      return isNowLastResort && !selection.lastResorts.has(node) && hasTime
        ? this.choose(download, client, now, start)
        : node;
    });
  }

  /** The failback is used unchecked, but only a check shows how it spells `+`. */
  private spellFor(failback: Source, decision: Decision): Soon<Choice> {
    const asked = decision.download.hasPlus ? this.files.look(failback, decision.download) : undefined;
    return asked instanceof PendingCheck ? this.awaitBriefly(asked, decision).then(() => failback) : failback;
  }

  private awaitBriefly(check: PendingCheck, { download, start }: Decision): Promise<Verdict | undefined> {
    const until = Math.min(check.askedAt + check.lastChanceMs, start + checkDeadline(download.pool.options));
    return check.within(Math.max(0, until - this.clock()));
  }

  private async chooseWithNoneUp(download: Download, client: ClientTraits, start: number): Promise<Choice> {
    const { pool, target } = download;
    const { failback } = pool;
    const timeLeft = (): number => Math.max(0, start + checkDeadline(pool.options) - this.clock());
    // Half the time is kept for asking the failback.
    await this.firstPings(download, client, timeLeft() / (failback ? 2 : 1));
    if (select(pool, client, target).groups.length > 0) return this.choose(download, client, this.clock(), start);
    // With a mirror up, if not for this request, the failback is used unchecked, as for a file that mirrors lack.
    if (!failback || !checksFiles(pool.options) || pool.nodes.some(({ serving }) => serving)) return failback;

    const asked = this.files.lookAfresh(failback, download);
    const answer = asked instanceof PendingCheck ? ((await asked.within(timeLeft())) ?? asked) : asked;
    if (answer instanceof PendingCheck) return answer.stage === "queued" ? failback : undefined;
    return answer.finding === "lacks" || answer.finding === "failed" ? undefined : failback;
  }
}
