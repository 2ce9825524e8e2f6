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

/** Enough for a wrong time zone, and for a file system that rounds its times. */
const [DAY_MS, ROUNDING_MS] = [86_400_000, 2000];
const SHORTEST_RETRY_MS = 3000;

/** How much older than the reference's a copy may be; undefined where dates are not compared. */
function dateTolerance(mirror: Source, reference: Source, { pool: { options }, fileId }: FileRef): number | undefined {
  if (options.trace !== undefined && !mirror.freshness?.isCurrent) return ROUNDING_MS;
  return !reference.freshness?.isCurrent && isIndex(options, fileId) ? DAY_MS : undefined;
}

/** Gets the reference's word on a file that a mirror has, and has the copy judged by it. */
export class ReferenceCheck {
  /** Still asked, but not waited for until they answer again. */
  private readonly silent = new WeakSet<Source>();
  private readonly watch: ReferenceWatch;
  private readonly retries = new Map<Source, ReturnType<typeof setTimeout>>();
  private isClosed = false;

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
    const tolerance = copy.modified === undefined ? undefined : dateTolerance(mirror, reference, file);
    if (copy.length === undefined && !copy.isHtml && tolerance === undefined) return comparedWith(copy, undefined);
    const original = await this.original(reference, file, copy);
    const verdict = (!isAnswer(original) && this.byLastSize(mirror, reference, file)) || comparedWith(copy, original);
    return tolerance === undefined ? verdict : comparedByDate(verdict, original, tolerance);
  }

  /** Takes in every verdict of a reference, also one that came too late for its comparison. */
  heard(reference: Source, file: FileRef, verdict: Verdict): void {
    if (isAnswer(verdict)) this.silent.delete(reference);
    this.watch.note(reference, file, verdict);
    if (verdict.finding === "failed") this.retryLater(reference, file);
  }

  close(): void {
    this.isClosed = true;
    for (const timer of this.retries.values()) clearTimeout(timer);
  }

  /** On a quiet service, a moment's outage would otherwise be a problem until the next client comes. */
  private retryLater(reference: Source, file: FileRef): void {
    const { pool } = file;
    if (this.isClosed || this.retries.has(reference)) return;
    const retry = (): void => {
      this.retries.delete(reference);
      if (pool.reference === reference && pool.referenceFault) this.check(reference, file);
    };
    this.retries.set(reference, setTimeout(retry, Math.max(pool.options.refresh, SHORTEST_RETRY_MS)));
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
