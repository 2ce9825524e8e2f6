import type { Log } from "../../base/log.ts";
import type { Clock } from "../../base/time.ts";
import { checkDeadline } from "../../config/config.ts";
import type { Source } from "../../pool/source.ts";
import { isIndex } from "../freshness/index-files.ts";
import type { AnswerCache, FileRef } from "./answer-cache.ts";
import { comparedByDate, comparedWith, comparedWithLastSize } from "./comparison.ts";
import type { PendingCheck } from "./pending-check.ts";
import { ReferenceWatch } from "./reference-watch.ts";
import { isAnswer, type Verdict } from "./verdict.ts";

/** Gets the reference's word on a file that a mirror has, and has the copy judged by it. */
export class ReferenceCheck {
  /** Still asked, but not waited for until they answer again. */
  private readonly silent = new WeakSet<Source>();
  private readonly watch: ReferenceWatch;

  constructor(
    private readonly cache: AnswerCache,
    /** Starts a check, or joins the one that is out. */
    private readonly check: (source: Source, file: FileRef) => PendingCheck,
    private readonly clock: Clock,
    log: Log,
  ) {
    this.watch = new ReferenceWatch(log);
  }

  async compare(mirror: Source, reference: Source, file: FileRef, copy: Verdict): Promise<Verdict> {
    const { options } = file.pool;
    const goesByDate = copy.modified !== undefined && options.trace === undefined && isIndex(options, file.fileId);
    if (copy.length === undefined && !copy.isHtml && !goesByDate) return comparedWith(copy, undefined);
    const original = await this.original(reference, file, copy);
    const verdict = (!isAnswer(original) && this.byLastSize(mirror, reference, file)) || comparedWith(copy, original);
    return goesByDate ? comparedByDate(verdict, original) : verdict;
  }

  /** Takes in every verdict of a reference, also one that came too late for its comparison. */
  heard(reference: Source, file: FileRef, verdict: Verdict): void {
    if (isAnswer(verdict)) this.silent.delete(reference);
    this.watch.note(reference, file, verdict);
  }

  /** Undefined when the reference does not answer in time. */
  private async original(reference: Source, file: FileRef, copy: Verdict): Promise<Verdict | undefined> {
    const { options } = file.pool;
    const { verdict, at } = this.cache.findOrAdd(reference, file);
    const isFresh = this.clock() - at < Math.min(options.checkTtl, options.missTtl);
    // A size that differs is asked for again: the file may just have changed on both.
    if (verdict && isFresh && (verdict.length ?? copy.length) === copy.length) return verdict;
    const pending = this.check(reference, file);
    if (this.silent.has(reference)) return undefined;
    const latest = await pending.within(Math.min(pending.lastChanceMs, checkDeadline(options) / 2));
    if (latest) return latest;
    this.silent.add(reference);
    this.watch.note(reference, file, undefined);
    return undefined;
  }

  private byLastSize(mirror: Source, reference: Source, file: FileRef): Verdict | undefined {
    const [copy, original] = [mirror, reference].map((source) => this.cache.find(source, file)?.size);
    if (!copy || !original) return undefined;
    const others = file.pool.nodes.filter((node) => node !== mirror && node.serving);
    return comparedWithLastSize(
      copy,
      original,
      others.map((node) => this.cache.find(node, file)?.size?.bytes),
    );
  }
}
