import { endOfTurn } from "../../base/end-of-turn.ts";
import { type Log, sparingly } from "../../base/log.ts";
import { RecentMap } from "../../base/recent-map.ts";
import { type Clock, retryAfter } from "../../base/time.ts";
import { checkDeadline } from "../../config/config.ts";
import { discard } from "../../http/body.ts";
import { headerValue } from "../../http/headers.ts";
import type { Upstream } from "../../http/upstream.ts";
import { evidenceFrom, learnFrom, limitingLifetime } from "../../pool/learning.ts";
import { Node } from "../../pool/node.ts";
import { KEEP_CONNECTION_MS, type ProbeAnswer, probe } from "../../pool/probe.ts";
import type { Source } from "../../pool/source.ts";
import { hasPlus } from "../routing/target.ts";
import type { FileRef } from "./answer-cache.ts";
import { HostLimiter } from "./host-limiter.ts";
import { HostPace } from "./host-pace.ts";
import type { Ask, Inquiry } from "./inquiry.ts";
import { PendingCheck, silenceLimit } from "./pending-check.ts";
import { isAnswer, type Verdict, verdictOn } from "./verdict.ts";

const MOST_HOSTS = 20_000;
/** After this long without an answer, a NAT may have dropped the kept connection without a word. */
const LONG_IDLE_MS = 10_000;
/** A ping counts against a rate limit too. */
const AFTER_PING_MS = 1000;
const OVERLOADED: Verdict = { finding: "skipped", reason: "too many checks are waiting for this mirror" };
const PACED: Verdict = { finding: "limited", reason: "checks are slowed down, since it limits our requests" };

class Host {
  readonly limiter = new HostLimiter();
  readonly pace = new HostPace();
  readonly mayWarn = sparingly();
  /** Its last refusal was a bare 503. */
  mayBeBroken = false;
}

/** One check on its way. */
interface Turn {
  source: Source;
  file: FileRef;
  host: Host;
  sentAt: number;
  /** Its time includes a wait on a dead connection. */
  wasRetried: boolean;
}

/** Sends checks within each host's limits, and learns from the answers. It is the only part of the check with I/O. */
export class Asker {
  private readonly hosts = new RecentMap<string, Host>(MOST_HOSTS);

  constructor(
    private readonly upstream: Upstream,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  /** `answer` is the source's own word, not yet compared with the reference's. */
  ask(source: Source, file: FileRef, inquiry: Inquiry): { pending: PendingCheck; answer: Promise<Verdict> } {
    let host = this.hosts.get(source.origin.host);
    if (!host) {
      host = new Host();
      this.hosts.set(source.origin.host, host);
    }
    const pending = new PendingCheck(this.clock(), silenceLimit(source, file.pool.options), host.limiter);
    return { pending, answer: this.inTurn({ source, file, host, sentAt: 0, wasRetried: false }, inquiry, pending) };
  }

  private async inTurn(turn: Turn, inquiry: Inquiry, pending: PendingCheck): Promise<Verdict> {
    const { source, file, host } = turn;
    if (!(await host.limiter.enter())) return OVERLOADED;
    try {
      turn.sentAt = this.clock();
      // Whoever asked has had to decide without it by now.
      if (turn.sentAt - pending.askedAt >= checkDeadline(file.pool.options)) return OVERLOADED;
      if (!host.pace.admit(turn.sentAt)) return { ...PACED, mayBeBroken: host.mayBeBroken };
      pending.markSent(turn.sentAt);
      const ask: Ask = (target, method) => this.send(turn, target, method);
      const verdict = await inquiry(ask, source, file);
      if (isAnswer(verdict)) this.noteAnswer(turn, verdict);
      return verdict;
    } finally {
      host.limiter.leave();
    }
  }

  private async send(turn: Turn, target: string, method: Parameters<Ask>[1]): Promise<Verdict> {
    const { source, file, host, sentAt } = turn;
    const { pool, fileId } = file;
    const { options } = pool;
    const { facts } = source;
    const isLongIdle = sentAt - Math.max(facts.checkedAt, facts.pingedAt) > LONG_IDLE_MS;
    const result = await probe(this.upstream, {
      url: source.urlOf(target),
      origin: source.origin,
      method,
      timeout: Math.round(sentAt + checkDeadline(options) - this.clock()),
      mayDropHead: source.role === "node" && (source.config.method ?? options.pingMethod) === "GET",
      keepAlive: KEEP_CONNECTION_MS,
      staleAfter: isLongIdle ? silenceLimit(source, options) / 2 : undefined,
      acceptIcy: true,
    });
    await endOfTurn();
    const now = this.clock();
    const failure = result.response ? undefined : result.failure;
    if (failure?.kind !== "timeout") host.limiter.lastAnswerAt = now;
    if (source instanceof Node) {
      if (failure) pool.reportFailure(source, failure);
      else pool.reportContact(source);
    }
    const verdict = verdictOn(result, fileId);
    if (!result.response) return verdict;

    const { status, body, retried } = result.response;
    if (retried) turn.wasRetried = true;
    // Reading a short body keeps the connection. A 200 to a range may be the whole file.
    if (status === 200) body.cancel();
    else discard(body);
    if (verdict.finding === "has") learnFrom(facts, result, evidenceFrom("check", fileId, options, now));
    return status === 429 || status === 503 ? this.noteRefusal(turn, result, verdict) : verdict;
  }

  private noteAnswer({ source, file, host, sentAt, wasRetried }: Turn, verdict: Verdict): void {
    const { finding } = verdict;
    const escapesPlus = verdict.escapesPlus === true;
    const { facts } = source;
    const now = this.clock();
    const evidence = evidenceFrom("check", file.fileId, file.pool.options, now);
    host.pace.answered(now);
    facts.noteChecked(finding === "has", now);
    if (!wasRetried) facts.times.add(finding === "has" ? "hit" : "miss", now - sentAt, evidence.until);
    // %2B works everywhere, so once it is tried first, its success proves nothing and the fact is left to expire.
    const isTelling = finding === "has" && hasPlus(file.fileId) && !(escapesPlus && facts.known.needsEscapedPlus);
    if (isTelling && source.config.escapePlus === undefined) facts.learn("needsEscapedPlus", escapesPlus, evidence);
  }

  private noteRefusal({ source, file, host, sentAt }: Turn, { response }: ProbeAnswer, verdict: Verdict): Verdict {
    const { pace, limiter } = host;
    const { reason } = verdict;
    const now = this.clock();
    const mayBeBroken = verdict.finding !== "limited";
    const followsAnother = limiter.inFlight > 1 || sentAt - source.facts.pingedAt < AFTER_PING_MS;
    if (mayBeBroken && !pace.takes503AsLimit(followsAnother, now)) {
      if (pace.reset(now)) source.facts.forget("limiting");
      return verdict;
    }
    const pauseMs = retryAfter(headerValue(response.headers, "retry-after"), Date.now());
    const lifetimeMs = limitingLifetime(file.pool.options);
    const until = pace.refused({ fileId: file.fileId, sentAt, pauseMs, lifetimeMs }, now);
    host.mayBeBroken = mayBeBroken;
    // It may be a maintenance page, which a ping would show.
    if (response.status === 503 && source instanceof Node && !source.facts.known.limiting) file.pool.suspect(source);
    source.facts.learn("limiting", reason, { strength: 1, until });
    if (host.mayWarn()) {
      const fix = "ask its operator to exempt this address, or set --check-stale or --ignore-query";
      this.log.warn("a mirror limits our requests; its checks slow down", { host: source.origin.host, reason, fix });
    }
    return { finding: "limited", reason, mayBeBroken };
  }
}
