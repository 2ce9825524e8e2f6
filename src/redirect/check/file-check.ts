import { type Log, sparingly } from "../../base/log.ts";
import type { Clock } from "../../base/time.ts";
import type { Upstream } from "../../http/upstream.ts";
import { pathOf } from "../../http/url.ts";
import { Node } from "../../pool/node.ts";
import type { Source } from "../../pool/source.ts";
import { counter, gauge, labelled, type Metric } from "../../stats/metrics.ts";
import { AnswerCache, type CacheEntry, type FileRef } from "./answer-cache.ts";
import { Asker } from "./asker.ts";
import type { KnownHolders } from "./known-holders.ts";
import { MissingFiles } from "./missing.ts";
import { observe } from "./observed-size.ts";
import type { PendingCheck } from "./pending-check.ts";
import { ReferenceCheck } from "./reference-check.ts";
import { isAnswer, type Verdict } from "./verdict.ts";

/** The answer cache forgets what is not looked up, so the shortcut around it must lapse now and then. */
const LONGEST_SHORTCUT_MS = 1000;

/** Whether a source has a file: from the cache, or else by asking it, comparing with the reference, and remembering. */
export class FileCheck {
  readonly missing = new MissingFiles();
  private readonly cache = new AnswerCache();
  private readonly asker: Asker;
  private readonly references: ReferenceCheck;
  private readonly counts = { has: 0, lacks: 0, failed: 0, skipped: 0 };
  private readonly mayWarn = sparingly();

  constructor(
    upstream: Upstream,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.asker = new Asker(upstream, clock);
    const check = (source: Source, file: FileRef): PendingCheck =>
      this.shared(source, file, this.cache.findOrAdd(source, file));
    this.references = new ReferenceCheck(this.cache, check, clock, log);
  }

  /** The verdict if one is still believed, or else the check that will bring it. */
  look(source: Source, file: FileRef): Verdict | PendingCheck {
    const { options } = file.pool;
    const now = this.clock();
    const entry = this.cache.findOrAdd(source, file);
    const believed = entry.believed(source, options, now);
    if (believed && now < entry.renewAt(options)) return believed;
    const pending = this.shared(source, file, entry);
    return believed ?? pending;
  }

  /** As `look`, for an operator's question. A miss is not kept, so that a guess is not listed as missing. */
  preview(source: Source, file: FileRef): Verdict | PendingCheck {
    const entry = this.cache.findOrAdd(source, file);
    return (
      entry.believed(source, file.pool.options, this.clock()) ??
      entry.pending ??
      this.start(source, file, entry, (verdict, pending) => {
        if (verdict.finding === "has") this.keep(source, file, entry, verdict, pending);
      })
    );
  }

  /** The quick way for a file in demand. It asks nobody, so false only means that `look` has to be called. */
  isKnownToHave(node: Node, file: FileRef & { holders: KnownHolders }, now: number): boolean {
    const { pool, holders } = file;
    if (holders.has(pool, node, now)) return true;
    const entry = this.cache.find(node, file);
    if (entry?.verdict?.finding !== "has") return false;
    const renewAt = entry.renewAt(pool.options);
    if (now >= renewAt) return false;
    holders.add(pool, node, now, Math.min(renewAt, now + LONGEST_SHORTCUT_MS));
    return true;
  }

  metrics(): Metric[] {
    return [
      counter("file_checks_total", "File checks, by what they found.", labelled("result", this.counts)),
      gauge("file_check_cache_entries", "Answers held by the file check.", this.cache.size),
    ];
  }

  /** Starts a check, or joins the one that is out. */
  private shared(source: Source, file: FileRef, entry: CacheEntry): PendingCheck {
    entry.pending ??= this.start(source, file, entry, (verdict, pending) => {
      entry.pending = undefined;
      this.keep(source, file, entry, verdict, pending);
    });
    return entry.pending;
  }

  /** `onVerdict` runs before anyone who waits for the check hears of it. */
  private start(
    source: Source,
    file: FileRef,
    entry: CacheEntry,
    onVerdict: (verdict: Verdict, pending: PendingCheck) => void,
  ): PendingCheck {
    const { pending, answer } = this.asker.ask(source, file);
    void (async () => {
      let verdict = await answer;
      const { reference } = file.pool;
      // Keep the reference's last size while it is down; forget a mirror's.
      if (reference && (isAnswer(verdict) || source.role === "node")) {
        entry.size = observe(entry.size, verdict.length, this.clock());
      }
      // The reference is asked only about files that exist, so a crawler's guesses never reach it.
      if (reference && source.role === "node" && verdict.finding === "has") {
        pending.stage = "comparing";
        verdict = await this.references.compare(source, reference, file, verdict);
      }
      this.count(source, file, verdict);
      onVerdict(verdict, pending);
      pending.settle(verdict);
    })();
    return pending;
  }

  private keep(source: Source, file: FileRef, entry: CacheEntry, verdict: Verdict, pending: PendingCheck): void {
    if (verdict.finding !== "skipped") entry.remember(verdict, source, pending.silentSince, this.clock());
    if (source instanceof Node) this.missing.note(source, file, verdict);
    else if (source.role === "reference") this.references.heard(source, file, verdict);
  }

  private count(source: Source, { fileId }: FileRef, { finding, reason }: Verdict): void {
    this.counts[finding]++;
    this.log.debug("file check", { url: pathOf(source.server + fileId), finding, reason });
    if (finding === "skipped" && this.mayWarn()) {
      this.log.warn("file checks are being skipped", { host: source.origin.host, reason });
    }
  }
}
