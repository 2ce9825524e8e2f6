import { checkDeadline } from "../config/config.ts";
import type { Node } from "../pool/node.ts";
import type { Pool } from "../pool/pool.ts";
import { probe } from "../pool/probe.ts";
import type { Log } from "../runtime/log.ts";
import { RecentMap } from "../runtime/recent-map.ts";
import type { Clock } from "../runtime/time.ts";
import type { Upstream } from "../runtime/upstream.ts";
import { counter, gauge, labelled, type Metric } from "../stats/metrics.ts";
import { Gate } from "./gate.ts";
import { type Verdict, verdictOn } from "./verdict.ts";

/** Where a file is looked for: a node, or a base URL such as the failback. */
export type Source = Node | string;

/** A question that is out, shared by every request that wants its answer. */
export class Question {
  verdict!: Promise<Verdict>;
  sentAt: number | undefined;

  constructor(
    readonly askedAt: number,
    readonly gate: Gate,
  ) {}

  /** Since when the mirror has been silent on it. Waiting in a line that moves is not silence. */
  get silentSince(): number {
    return this.sentAt ?? Math.max(this.askedAt, this.gate.lastHeard);
  }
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
const OVERLOADED: Verdict = { finding: "skipped", reason: "too many checks are waiting for this mirror" };

function eraOf(source: Source): number {
  return typeof source === "string" ? 0 : source.since;
}

/** Knows which mirror has which file: it asks, remembers, and shares one question among concurrent requests. */
export class FileCheck {
  private readonly slots = new RecentMap<string, Slot>(CACHE_BYTES, (url) => SLOT_BYTES + url.length);
  private readonly gates = new Map<string, Gate>();
  private readonly counts = { has: 0, lacks: 0, failed: 0, skipped: 0 };

  constructor(
    private readonly upstream: Upstream,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  /** The verdict if one is still believed, or else the question that will bring it. */
  look(pool: Pool, source: Source, target: string, now: number): Verdict | Question {
    const url = (typeof source === "string" ? source : source.server) + target;
    let slot = this.slots.get(url);
    if (!slot) {
      slot = { verdict: undefined, at: 0, era: 0, question: undefined };
      this.slots.set(url, slot);
    }
    // What a mirror failed to answer before it went down says nothing once it is back.
    const verdict = slot.verdict?.finding === "has" || slot.era === eraOf(source) ? slot.verdict : undefined;
    const age = now - slot.at;
    const ttl = verdict?.finding === "has" ? pool.options.checkTtl : pool.options.missTtl;
    if (verdict && age < ttl * REFRESH_AT) return verdict;
    // Asking again shortly before it expires means that nobody waits for a file that is in demand.
    const believed = age < ttl ? verdict : undefined;
    slot.question ??= this.ask({ pool, source, target, url }, slot, believed?.finding === "has");
    return believed ?? slot.question;
  }

  metrics(): Metric[] {
    return [
      counter("file_checks_total", "File checks, by what they found.", labelled("result", this.counts)),
      gauge("file_check_cache_entries", "Answers held by the file check.", this.slots.size),
    ];
  }

  private ask(subject: Subject, slot: Slot, urgent: boolean): Question {
    const host = typeof subject.source === "string" ? new URL(subject.source).host : subject.source.origin.host;
    const gate = this.gates.get(host) ?? new Gate();
    this.gates.set(host, gate);
    const question = new Question(this.clock(), gate);
    question.verdict = this.answer(subject, question, urgent).then((verdict) => {
      if (gate.isIdle && this.gates.get(host) === gate) this.gates.delete(host);
      this.counts[verdict.finding]++;
      this.log.debug("file check", { url: subject.url, finding: verdict.finding, reason: verdict.reason });
      slot.question = undefined;
      if (verdict.finding === "skipped") return verdict;
      slot.verdict = verdict;
      slot.era = eraOf(subject.source);
      // A slow "has" may already be out of date, while a slow failure is worth remembering in full.
      slot.at = verdict.finding === "has" ? question.silentSince : this.clock();
      return verdict;
    });
    return question;
  }

  private async answer({ pool, source, target, url }: Subject, question: Question, urgent: boolean): Promise<Verdict> {
    const { gate } = question;
    const timeout = checkDeadline(pool.options);
    if (!(await gate.enter(urgent))) return OVERLOADED;
    try {
      // Whoever asked has had to decide without it by now.
      if (this.clock() - question.askedAt >= timeout) return OVERLOADED;
      question.sentAt = this.clock();
      const result = await probe(this.upstream, { url, method: "HEAD", timeout });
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

interface Subject {
  pool: Pool;
  source: Source;
  target: string;
  url: string;
}
