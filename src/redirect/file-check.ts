import { checkDeadline } from "../config/config.ts";
import { urlOnNode } from "../config/node.ts";
import type { Node } from "../pool/node.ts";
import type { Pool } from "../pool/pool.ts";
import { probe } from "../pool/probe.ts";
import { type Log, sparingly } from "../runtime/log.ts";
import { RecentMap } from "../runtime/recent-map.ts";
import type { Clock } from "../runtime/time.ts";
import type { Upstream } from "../runtime/upstream.ts";
import { counter, gauge, labelled, type Metric } from "../stats/metrics.ts";
import { Gate } from "./gate.ts";
import { MissingFiles } from "./missing.ts";
import { Question } from "./question.ts";
import { comparedWith, type Verdict, verdictOn } from "./verdict.ts";

/** Where a file is looked for: a node, or a base URL such as the failback. */
export type Source = Node | string;

interface Subject {
  pool: Pool;
  source: Source;
  target: string;
}

interface Slot {
  verdict: Verdict | undefined;
  /** From when the verdict's lifetime counts. */
  at: number;
  /** The node's `since` at that time. */
  era: number;
  question: Question | undefined;
}

const CACHE_BYTES = 24 * 1024 * 1024;
const SLOT_BYTES = 250;
const REFRESH_AT = 0.75;
const WAIT_FOR_REFERENCE = 1000;
const OVERLOADED: Verdict = { finding: "skipped", reason: "too many checks are waiting for this mirror" };

export function checksFiles({ options }: Pool): boolean {
  return options.checkFiles ?? (options.failback !== undefined || options.reference !== undefined);
}

export function baseOf(source: Source): string {
  return typeof source === "string" ? source : source.server;
}

export function urlOn(source: Source, target: string): string {
  return typeof source === "string" ? source + target : urlOnNode(source.config, target);
}

function eraOf(source: Source): number {
  return typeof source === "string" ? 0 : source.since;
}

function lifetimeOf(verdict: Verdict | undefined, { options: { checkTtl, missTtl } }: Pool): number {
  if (verdict?.finding !== "has") return missTtl;
  return verdict.uncompared ? Math.min(checkTtl, missTtl) : checkTtl;
}

/** Knows which mirror has which file: it asks, remembers, and shares one question among concurrent requests. */
export class FileCheck {
  readonly missing = new MissingFiles();
  private readonly slots = new RecentMap<string, Slot>(CACHE_BYTES, (key) => SLOT_BYTES + key.length);
  private readonly gates = new Map<string, Gate>();
  private readonly counts = { has: 0, lacks: 0, failed: 0, skipped: 0 };
  private readonly mayWarn = sparingly();
  /** Still asked, but not waited for until they answer again. */
  private readonly silentReferences = new Set<Source>();

  constructor(
    private readonly upstream: Upstream,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  /** The verdict if one is still believed, or else the question that will bring it. */
  look(pool: Pool, source: Source, target: string, now: number): Verdict | Question {
    const slot = this.slotFor(pool, source, target);
    // What a mirror failed to answer before it went down says nothing once it is back.
    const verdict = slot.verdict?.finding === "has" || slot.era === eraOf(source) ? slot.verdict : undefined;
    const age = now - slot.at;
    const ttl = lifetimeOf(verdict, pool);
    if (verdict && age < ttl * REFRESH_AT) return verdict;
    // Asking again shortly before it expires means that nobody waits for a file that is in demand.
    const believed = age < ttl ? verdict : undefined;
    slot.question ??= this.ask({ pool, source, target }, slot);
    return believed ?? slot.question;
  }

  metrics(): Metric[] {
    return [
      counter("file_checks_total", "File checks, by what they found.", labelled("result", this.counts)),
      gauge("file_check_cache_entries", "Answers held by the file check.", this.slots.size),
    ];
  }

  private slotFor({ options: { reference } }: Pool, source: Source, target: string): Slot {
    // A node's verdict holds only for the reference that it was compared with.
    const isCompared = reference !== undefined && typeof source !== "string";
    const key = isCompared ? `${reference} ${source.server}${target}` : baseOf(source) + target;
    let slot = this.slots.get(key);
    if (!slot) {
      slot = { verdict: undefined, at: 0, era: 0, question: undefined };
      this.slots.set(key, slot);
    }
    return slot;
  }

  private ask(subject: Subject, slot: Slot): Question {
    const { source, target } = subject;
    const host = typeof source === "string" ? new URL(source).host : source.origin.host;
    const gate = this.gates.get(host) ?? new Gate();
    this.gates.set(host, gate);
    const question = new Question(this.clock(), gate);
    void this.answer(subject, question).then((verdict) => {
      const { finding, reason } = verdict;
      if (gate.isIdle && this.gates.get(host) === gate) this.gates.delete(host);
      this.counts[finding]++;
      this.log.debug("file check", { url: urlOn(source, target), finding, reason });
      if (finding === "skipped" && this.mayWarn()) this.log.warn("file checks are being skipped", { host, reason });
      slot.question = undefined;
      if (finding !== "skipped") {
        slot.verdict = verdict;
        slot.era = eraOf(source);
        // A slow "has" may already be out of date, while a slow failure is worth remembering in full.
        slot.at = finding === "has" ? question.silentSince : this.clock();
      }
      if (typeof source !== "string") this.missing.note(source, target, verdict);
      else if (finding === "has" || finding === "lacks") this.silentReferences.delete(source);
      question.settle(verdict);
    });
    return question;
  }

  private async answer(subject: Subject, question: Question): Promise<Verdict> {
    const verdict = await this.send(subject, question);
    const { reference } = subject.pool.options;
    // The reference is asked only about files that exist, so a crawler's guesses never reach it.
    if (reference === undefined || typeof subject.source === "string" || verdict.length === undefined) return verdict;
    question.comparing = true;
    return comparedWith(verdict, await this.original({ ...subject, source: reference }, verdict));
  }

  /** What the reference says of a file; undefined when it does not say in time. */
  private async original(subject: Subject, copy: Verdict): Promise<Verdict | undefined> {
    const { pool, source, target } = subject;
    const slot = this.slotFor(pool, source, target);
    const isFresh = this.clock() - slot.at < Math.min(pool.options.checkTtl, pool.options.missTtl);
    const known = isFresh ? slot.verdict : undefined;
    // A mirror is turned down only on the reference's latest word: the file may just have changed on both.
    if (known && (known.length ?? copy.length) === copy.length) return known;
    slot.question ??= this.ask(subject, slot);
    if (this.silentReferences.has(source)) return known;
    const latest = await slot.question.within(Math.min(WAIT_FOR_REFERENCE, checkDeadline(pool.options) / 2));
    if (!latest) this.silentReferences.add(source);
    return latest ?? known;
  }

  private async send({ pool, source, target }: Subject, question: Question): Promise<Verdict> {
    const { gate } = question;
    const timeout = checkDeadline(pool.options);
    if (!(await gate.enter())) return OVERLOADED;
    try {
      // Whoever asked has had to decide without it by now.
      if (this.clock() - question.askedAt >= timeout) return OVERLOADED;
      question.sentAt = this.clock();
      const mayDropHead = typeof source !== "string" && (source.config.method ?? pool.options.pingMethod) === "GET";
      const result = await probe(this.upstream, { url: urlOn(source, target), method: "HEAD", timeout, mayDropHead });
      const failure = result.response ? undefined : result.failure;
      result.response?.body.cancel();
      if (failure?.kind !== "timeout") gate.lastHeard = this.clock();
      if (typeof source !== "string" && failure) pool.reportFailure(source, failure);
      else if (typeof source !== "string") pool.reportContact(source);
      return verdictOn(result, target);
    } finally {
      gate.leave();
    }
  }
}
