import type { Clock, Random } from "../base/time.ts";
import { checkDeadline, checksFiles } from "../config/config.ts";
import type { Draw } from "../pool/group.ts";
import type { Node } from "../pool/node.ts";
import type { Pools } from "../pool/pools.ts";
import type { Source } from "../pool/source.ts";
import type { FileCheck } from "./check/file-check.ts";
import { PendingCheck } from "./check/pending-check.ts";
import { Search } from "./check/search.ts";
import type { Verdict } from "./check/verdict.ts";
import type { ClientTraits } from "./client.ts";
import type { Download } from "./routing/download.ts";
import { drawFor, select } from "./select/select.ts";
import type { Selection } from "./select/selection.ts";

/** A node or the failback; undefined when nothing can serve. */
export type Choice = Source | undefined;

export const UNCHECKED: Verdict = { finding: "has", reason: "files are not checked" };

/** Nodes still waiting for their first ping come last: a file check shows just as well that they are alive. */
function* searchOrder(selection: Selection, draw: Draw, first: Node): Generator<Node> {
  yield* selection.candidates(draw, first);
  yield* selection.unpinged;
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
  choose(download: Download, client: ClientTraits, now: number, start = now): Choice | Promise<Choice> {
    const { pool } = download;
    const selection = select(pool, client, download.target);
    const draw = drawFor(pool, client, this.random);
    const first = selection.groups[0]?.pick(draw);
    if (!first) return this.chooseWithNoneUp(download, client, now);
    if (!checksFiles(pool.options) || this.files.isKnownToHave(first, download, now)) return first;
    return this.search(download, selection, searchOrder(selection, draw, first), start);
  }

  /** Up to `most` nodes that are up, best first, leaving out one that is already chosen. */
  ranked({ pool, target }: Download, client: ClientTraits, most: number, chosen?: Node): Node[] {
    const all = select(pool, client, target).candidates(drawFor(pool, client, this.random), chosen);
    return [...all.drop(chosen ? 1 : 0).take(most)];
  }

  /** What each source says of the file, asked all at once; undefined for one that is silent for `waitMs`. */
  survey(
    download: Download,
    sources: readonly Source[],
    waitMs: number,
    how: "look" | "preview" = "look",
  ): Promise<(Verdict | undefined)[]> {
    const { options } = download.pool;
    const verdicts = sources.map((source) => {
      const answer = checksFiles(options) ? this.files[how](source, download) : UNCHECKED;
      if (!(answer instanceof PendingCheck)) return answer;
      const wait = answer.askedAt + Math.min(waitMs, checkDeadline(options)) - this.clock();
      return wait > 0 ? answer.within(wait) : undefined;
    });
    return Promise.all(verdicts);
  }

  /** Waits until a node can serve this client, or the first ping of each that might is back. */
  firstPings({ pool, target }: Download, client: ClientTraits, ms: number): Promise<void> {
    return this.pools.until(() => {
      const { groups, unpinged } = select(pool, client, target);
      return groups.length > 0 || unpinged.length === 0;
    }, ms);
  }

  private search(
    download: Download,
    { lastResorts }: Selection,
    candidates: Iterator<Node>,
    start: number,
  ): Choice | Promise<Choice> {
    const { failback, options } = download.pool;
    const look = (node: Node): Verdict | PendingCheck => this.files.look(node, download);
    const deadline = start + checkDeadline(options);
    return new Search({ candidates, lastResorts, failback, look, deadline, clock: this.clock }).run();
  }

  private async chooseWithNoneUp(download: Download, client: ClientTraits, start: number): Promise<Choice> {
    const { pool, target } = download;
    const { failback } = pool;
    const timeLeft = (): number => Math.max(0, start + checkDeadline(pool.options) - this.clock());
    // Half the time is kept for asking the failback.
    await this.firstPings(download, client, timeLeft() / (failback ? 2 : 1));
    if (select(pool, client, target).groups.length > 0) return this.choose(download, client, this.clock(), start);
    if (!failback || !checksFiles(pool.options)) return failback;

    const asked = this.files.look(failback, download);
    const answer = asked instanceof PendingCheck ? ((await asked.within(timeLeft())) ?? asked) : asked;
    if (answer instanceof PendingCheck) return answer.stage === "queued" ? failback : undefined;
    return answer.finding === "has" || answer.finding === "skipped" ? failback : undefined;
  }
}
