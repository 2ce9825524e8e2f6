import { type Log, sparingly } from "../../base/log.ts";
import { RecentMap } from "../../base/recent-map.ts";
import type { Clock } from "../../base/time.ts";
import { checkDeadline } from "../../config/config.ts";
import { urlOnNode } from "../../config/node.ts";
import type { Upstream } from "../../http/upstream.ts";
import { pathOf } from "../../http/url.ts";
import type { Node } from "../../pool/node.ts";
import type { Pool } from "../../pool/pool.ts";
import { probe } from "../../pool/probe.ts";
import { counter, gauge, labelled, type Metric } from "../../stats/metrics.ts";
import type { Route } from "../routing/route.ts";
import { Gate } from "./host-limiter.ts";
import { MissingFiles } from "./missing.ts";
import { isStillWrong, type Told, toldAgain } from "./observed-size.ts";
import { Question } from "./pending-check.ts";
import { ReferenceWatch } from "./reference-watch.ts";
import { comparedWith, isAnswer, type Verdict, verdictOn } from "./verdict.ts";

/** Where a file is looked for: a node, or a base URL such as the failback. */
export type Source = Node | string;

interface Subject {
  pool: Pool;
  source: Source;
  target: string;
  /** The source is the reference, asked about a file that a mirror has. */
  isOriginal?: true;
}

interface Slot {
  verdict: Verdict | undefined;
  /** From when the verdict's lifetime counts. */
  at: number;
  /** The node's `since` at that time. */
  era: number;
  question: Question | undefined;
  /** Kept only in a service that has a reference. */
  told: Told | undefined;
}

const CACHE_BYTES = 24 * 1024 * 1024;
const SLOT_BYTES = 300;
const REFRESH_AT = 0.75;
/** A slot that is never looked up would be forgotten as unused. */
const LONGEST_SHORTCUT = 1000;
const WAIT_FOR_REFERENCE = 1000;
const OVERLOADED: Verdict = { finding: "skipped", reason: "too many checks are waiting for this mirror" };

export function checksFiles({ options }: Pool): boolean {
  return options.checkFiles ?? (options.failback !== undefined || options.reference !== undefined);
}

export function baseOf(source: Source): string {
  return typeof source === "string" ? source : source.server;
}

export function urlOn(source: Source, target: string): string {
  return typeof source === "string" || target !== "" ? baseOf(source) + target : urlOnNode(source.config, target);
}

function eraOf(source: Source): number {
  return typeof source === "string" ? 0 : source.since;
}

/** A node's verdict holds only for the reference that it was compared with. */
function keyOf({ options: { reference } }: Pool, source: Source, target: string): string {
  const isCompared = reference !== undefined && typeof source !== "string";
  return isCompared ? `${reference} ${source.server}${target}` : baseOf(source) + target;
}

function lifetimeOf(verdict: Verdict | undefined, { options: { checkTtl, missTtl } }: Pool): number {
  if (verdict?.finding !== "has") return missTtl;
  return verdict.provisional ? Math.min(checkTtl, missTtl) : checkTtl;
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
  private readonly references: ReferenceWatch;

  constructor(
    private readonly upstream: Upstream,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.references = new ReferenceWatch(log);
  }

  /** The verdict if one is still believed, or else the question that will bring it. A `quiet` look lists no gap. */
  look(pool: Pool, source: Source, target: string, now: number, quiet = false): Verdict | Question {
    const slot = this.slotFor(pool, source, target);
    // What a mirror failed to answer before it went down says nothing once it is back.
    const verdict = slot.verdict?.finding === "has" || slot.era === eraOf(source) ? slot.verdict : undefined;
    const age = now - slot.at;
    const ttl = lifetimeOf(verdict, pool);
    if (verdict && age < ttl * REFRESH_AT) return verdict;
    // Asking again shortly before it expires means that nobody waits for a file that is in demand.
    const believed = age < ttl ? verdict : undefined;
    slot.question ??= this.ask({ pool, source, target }, slot);
    slot.question.quiet &&= quiet;
    return believed ?? slot.question;
  }

  /** The quick way for a file that is in demand. It asks nobody, so false only means that `look` has to be called. */
  isKnownToHave(node: Node, route: Route, now: number): boolean {
    if (route.isHeldBy(node, now)) return true;
    const slot = this.slots.get(keyOf(route.pool, node, route.target));
    if (slot?.verdict?.finding !== "has") return false;
    const refreshAt = slot.at + lifetimeOf(slot.verdict, route.pool) * REFRESH_AT;
    if (now >= refreshAt) return false;
    route.noteHolder(node, now, Math.min(refreshAt, now + LONGEST_SHORTCUT));
    return true;
  }

  metrics(): Metric[] {
    return [
      counter("file_checks_total", "File checks, by what they found.", labelled("result", this.counts)),
      gauge("file_check_cache_entries", "Answers held by the file check.", this.slots.size),
    ];
  }

  private slotFor(pool: Pool, source: Source, target: string): Slot {
    const key = keyOf(pool, source, target);
    let slot = this.slots.get(key);
    if (!slot) {
      slot = { verdict: undefined, at: 0, era: 0, question: undefined, told: undefined };
      this.slots.set(key, slot);
    }
    return slot;
  }

  private ask(subject: Subject, slot: Slot): Question {
    const { pool, source, target } = subject;
    const host = typeof source === "string" ? new URL(source).host : source.origin.host;
    const gate = this.gates.get(host) ?? new Gate();
    this.gates.set(host, gate);
    const question = new Question(this.clock(), gate);
    void this.answer(subject, slot, question).then((verdict) => {
      const { finding, reason } = verdict;
      if (gate.isIdle && this.gates.get(host) === gate) this.gates.delete(host);
      this.counts[finding]++;
      this.log.debug("file check", { url: pathOf(urlOn(source, target)), finding, reason });
      if (finding === "skipped" && this.mayWarn()) this.log.warn("file checks are being skipped", { host, reason });
      slot.question = undefined;
      if (finding !== "skipped") {
        // The next listener must ask again, or the gap would go unlisted.
        slot.verdict = question.quiet && finding === "lacks" && typeof source !== "string" ? undefined : verdict;
        slot.era = eraOf(source);
        // A slow "has" may already be out of date, while a slow failure is worth remembering in full.
        slot.at = finding === "has" ? question.silentSince : this.clock();
      }
      if (typeof source !== "string") this.missing.note(pool, source, target, verdict, question.quiet);
      else if (isAnswer(verdict)) this.silentReferences.delete(source);
      if (subject.isOriginal) this.references.note(pool, baseOf(source), target, verdict);
      question.settle(verdict);
    });
    return question;
  }

  private async answer(subject: Subject, slot: Slot, question: Question): Promise<Verdict> {
    const { pool, source } = subject;
    const verdict = await this.send(subject, question);
    const { reference } = pool.options;
    if (reference === undefined) return verdict;
    // A size outlasts a failure, except that a mirror that fails can vouch for nothing.
    if (isAnswer(verdict) || typeof source !== "string") slot.told = toldAgain(slot.told, verdict.length, this.clock());
    // The reference is asked only about files that exist, so a crawler's guesses never reach it.
    if (typeof source === "string" || verdict.finding !== "has") return verdict;
    if (!slot.told) return { ...verdict, uncompared: "the mirror tells no size" };
    const copy = slot.told;
    question.comparing = true;
    const original = await this.original({ ...subject, source: reference, isOriginal: true }, verdict);
    return (!isAnswer(original) && this.byLastSize(subject, reference, copy)) || comparedWith(verdict, original);
  }

  /** The verdict against a copy, if the last word of a reference that gives no answer still holds. */
  private byLastSize({ pool, source, target }: Subject, reference: string, copy: Told): Verdict | undefined {
    const toldBy = (teller: Source): Told | undefined => this.slots.get(keyOf(pool, teller, target))?.told;
    const original = toldBy(reference);
    if (!original || original.size === copy.size) return undefined;
    const others = pool.nodes.filter((node) => node !== source && node.serving).map((node) => toldBy(node)?.size);
    if (!isStillWrong(copy, original, others)) return undefined;
    const reason = `its copy has ${copy.size} bytes, and the reference's had ${original.size} when it last answered`;
    return { finding: "lacks", reason, differs: true };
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
    if (this.silentReferences.has(source)) return undefined;
    const latest = await slot.question.within(Math.min(WAIT_FOR_REFERENCE, checkDeadline(pool.options) / 2));
    if (latest) return latest;
    this.silentReferences.add(source);
    this.references.note(pool, baseOf(source), target, undefined);
    return undefined;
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
