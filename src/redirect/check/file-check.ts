import { type Log, sparingly } from "../../base/log.ts";
import type { Clock, Random } from "../../base/time.ts";
import { checkDeadline, checksFiles } from "../../config/config.ts";
import { withEscapedPlus } from "../../config/node.ts";
import type { ServiceOptions } from "../../config/options/index.ts";
import type { Upstream } from "../../http/upstream.ts";
import { pathOf } from "../../http/url.ts";
import { Node } from "../../pool/node.ts";
import type { Source } from "../../pool/source.ts";
import { counter, gauge, labelled, type Metric } from "../../stats/metrics.ts";
import { AnswerCache, type CacheEntry, type FileRef } from "./answer-cache.ts";
import { Asker } from "./asker.ts";
import { comparedWithFeed } from "./comparison.ts";
import { findFile } from "./inquiry.ts";
import type { KnownHolders } from "./known-holders.ts";
import { MissingFiles } from "./missing.ts";
import { observe } from "./observed-size.ts";
import { PendingCheck } from "./pending-check.ts";
import { RangeProbe } from "./range-probe.ts";
import { ReferenceCheck } from "./reference-check.ts";
import { Trust } from "./trust.ts";
import { isAnswer, UNCHECKED, type Verdict } from "./verdict.ts";

/** `KnownHolders` bypasses the answer cache, which would drop an entry that is never looked up. So its notes are short. */
const LONGEST_HOLDER_NOTE_MS = 1000;
/** Of the clients that go to a mirror on trust, the share for whom it is asked all the same. */
const SAMPLED_SHARE = 1 / 20;

/** A mirror that holds only part of the files is asked even where the file check is off. */
export function isAsked({ config }: Source, options: ServiceOptions): boolean {
  return checksFiles(options) || config.partial === true;
}

/** Whether a source has a file: from the cache, or else by asking it, comparing with the reference, and remembering. */
export class FileCheck {
  readonly missing = new MissingFiles();
  /** Hears every verdict that is recorded, whoever asked for it. */
  onVerdict: ((source: Source, file: FileRef, verdict: Verdict) => void) | undefined;
  /** With no reference: a file's true size, where a source other than that mirror has shown it. */
  sizeElsewhere: ((mirror: Source, file: FileRef) => number | undefined) | undefined;
  private readonly cache = new AnswerCache();
  private readonly asker: Asker;
  private readonly references: ReferenceCheck;
  private readonly ranges: RangeProbe;
  private readonly trust: Trust;
  private readonly counts = { has: 0, lacks: 0, failed: 0, skipped: 0, limited: 0, outdated: 0 };
  private readonly mayWarn = sparingly();

  constructor(
    upstream: Upstream,
    private readonly clock: Clock,
    private readonly random: Random,
    private readonly log: Log,
  ) {
    this.asker = new Asker(upstream, clock, log);
    this.ranges = new RangeProbe(this.asker, clock);
    this.trust = new Trust(this.asker, clock, log);
    this.references = new ReferenceCheck(this.cache, (source, file) => this.renew(source, file), clock, log);
  }

  /** The verdict if one is still believed, or else the check that will bring it. */
  look(source: Source, file: FileRef, staleMisses = true): Verdict | PendingCheck {
    const { options } = file.pool;
    if (!isAsked(source, options)) return UNCHECKED;
    const now = this.clock();
    const entry = this.cache.find(source, file);
    const believed = entry?.believed(source, options, now, staleMisses);
    if (entry && believed && now < entry.renewAt(options)) return believed;
    const trusted = this.onTrust(source, file, entry);
    if (trusted) return trusted;
    const pending = this.renew(source, file);
    return believed ?? pending;
  }

  /** As `look`, but a miss past its lifetime does not count, whatever `--check-stale` says. */
  lookAfresh(source: Source, file: FileRef): Verdict | PendingCheck {
    return this.look(source, file, false);
  }

  /** As `lookAfresh`, for an operator's question. A miss is not kept, so that a guess is not listed as missing. */
  preview(source: Source, file: FileRef): Verdict | PendingCheck {
    if (!isAsked(source, file.pool.options)) return UNCHECKED;
    const entry = this.cache.findOrAdd(source, file);
    return (
      entry.believed(source, file.pool.options, this.clock(), false) ??
      this.trust.vouch(source, file, entry.verdict) ??
      entry.pending ??
      this.start(source, file, entry, (verdict, pending) =>
        verdict.finding === "has" || verdict.finding === "limited"
          ? this.record(source, file, entry, verdict, pending)
          : verdict,
      )
    );
  }

  /** Asks now, whatever is remembered, or joins the check that is out. */
  renew(source: Source, file: FileRef): PendingCheck {
    const entry = this.cache.findOrAdd(source, file);
    entry.pending ??= this.start(source, file, entry, (verdict, pending) => {
      entry.pending = undefined;
      return this.record(source, file, entry, verdict, pending);
    });
    return entry.pending;
  }

  /** With `--trust-trace`, the wait for the reference's answer, where that would spare this mirror's. */
  consultReference(mirror: Source, file: FileRef): Promise<unknown> | undefined {
    return this.trust.consult(mirror, file);
  }

  /** False where it is not known. */
  lacks(source: Source, file: FileRef): boolean | Promise<boolean> {
    const answer = this.lookAfresh(source, file);
    if (!(answer instanceof PendingCheck)) return answer.finding === "lacks";
    return answer.within(checkDeadline(file.pool.options)).then((verdict) => verdict?.finding === "lacks");
  }

  /** Where a client finds the file on a source. */
  urlOf(source: Source, download: FileRef & { target: string; hasPlus: boolean }): string {
    const { target, hasPlus } = download;
    return source.urlOf(hasPlus ? this.spelled(source, download, target) : target);
  }

  /** Finds out whether a node that has this file honours ranges. Undefined when there is nothing to wait for. */
  tryRange(node: Node, file: FileRef): PendingCheck | undefined {
    return this.ranges.start(node, file, this.spelled(node, file, file.fileId));
  }

  /** The quick way for a file in demand. It waits for nobody, so false only means that `look` has to be called. */
  isKnownToHave(node: Node, file: FileRef & { holders: KnownHolders }, now: number): boolean {
    const { pool, holders } = file;
    if (holders.has(pool, node, now)) return true;
    const entry = this.cache.find(node, file);
    const renewAt = entry?.verdict?.finding === "has" ? entry.renewAt(pool.options) : 0;
    if (now >= renewAt) return this.onTrust(node, file, entry) !== undefined;
    holders.add(pool, node, now, Math.min(renewAt, now + LONGEST_HOLDER_NOTE_MS));
    return true;
  }

  close(): void {
    this.references.close();
  }

  metrics(): Metric[] {
    return [
      counter("file_checks_total", "File checks, by what they found.", labelled("result", this.counts)),
      gauge("file_check_cache_entries", "Answers held by the file check.", this.cache.size),
    ];
  }

  /** `target`, with `+` as the check found that this source needs it. */
  private spelled(source: Source, file: FileRef, target: string): string {
    const verdict = this.cache.find(source, file)?.verdict;
    const needsEscapes = verdict?.finding === "has" ? verdict.escapesPlus : source.facts.known.needsEscapedPlus;
    return needsEscapes ? withEscapedPlus(target) : target;
  }

  private onTrust(mirror: Source, file: FileRef, entry: CacheEntry | undefined): Verdict | undefined {
    const verdict = this.trust.vouch(mirror, file, entry?.verdict);
    if (verdict && this.random() < SAMPLED_SHARE) this.renew(mirror, file);
    return verdict;
  }

  /** Whoever waits for the check gets what `onVerdict` returns. */
  private start(
    source: Source,
    file: FileRef,
    entry: CacheEntry,
    onVerdict: (verdict: Verdict, pending: PendingCheck) => Verdict,
  ): PendingCheck {
    const { pending, answer } = this.asker.ask(source, file, findFile);
    void (async () => {
      let verdict = await answer;
      const { reference } = file.pool;
      // Keep the reference's last size while it is down; forget a mirror's.
      if (reference && (isAnswer(verdict) || (source.role === "node" && verdict.finding !== "limited"))) {
        entry.size = observe(entry.size, verdict.length, this.clock());
      }
      // The reference is asked only about files that exist, so a crawler's guesses never reach it.
      if (reference && source.role === "node" && verdict.finding === "has") {
        pending.stage = "comparing";
        const isConfirmed =
          source.freshness?.isCurrent && verdict.length !== undefined && verdict.length === this.trust.sizeOf(file);
        if (!isConfirmed) verdict = await this.references.compare(source, reference, file, verdict);
      }
      if (!reference && source.role === "node") verdict = comparedWithFeed(verdict, this.sizeElsewhere?.(source, file));
      this.count(source, file, verdict);
      pending.settle(onVerdict(verdict, pending));
    })();
    return pending;
  }

  private record(source: Source, file: FileRef, entry: CacheEntry, verdict: Verdict, pending: PendingCheck): Verdict {
    if (verdict.finding === "has") source.checks.found++;
    else if (verdict.finding === "lacks" || verdict.finding === "failed") {
      source.checks.notFound++;
      source.checks.lastMiss = verdict.reason;
    }
    if (source instanceof Node) this.missing.note(source, file, verdict);
    else if (source.role === "reference") this.references.heard(source, file, verdict);
    this.trust.heard(source, file, verdict);
    this.onVerdict?.(source, file, verdict);
    return verdict.finding === "skipped" ? verdict : entry.remember(verdict, source, pending.silentSince, this.clock());
  }

  private count(source: Source, { fileId }: FileRef, { finding, reason }: Verdict): void {
    this.counts[finding]++;
    this.log.debug("file check", { url: pathOf(source.server + fileId), finding, reason });
    if (finding === "skipped" && this.mayWarn()) {
      this.log.warn("file checks are being skipped", { host: source.origin.host, reason });
    }
  }
}
