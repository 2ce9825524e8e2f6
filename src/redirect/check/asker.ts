import type { Clock } from "../../base/time.ts";
import { checkDeadline } from "../../config/config.ts";
import type { Upstream } from "../../http/upstream.ts";
import { Node } from "../../pool/node.ts";
import { probe } from "../../pool/probe.ts";
import type { Source } from "../../pool/source.ts";
import type { FileRef } from "./answer-cache.ts";
import { HostLimiter } from "./host-limiter.ts";
import { PendingCheck } from "./pending-check.ts";
import { type Verdict, verdictOn } from "./verdict.ts";

const OVERLOADED: Verdict = { finding: "skipped", reason: "too many checks are waiting for this mirror" };

/** Sends checks, within each host's limits. It is the only part of the file check that does I/O. */
export class Asker {
  /** Only for hosts with a check out. */
  private readonly limiters = new Map<string, HostLimiter>();

  constructor(
    private readonly upstream: Upstream,
    private readonly clock: Clock,
  ) {}

  /** `answer` is the source's own word, not yet compared with the reference's. */
  ask(source: Source, file: FileRef): { pending: PendingCheck; answer: Promise<Verdict> } {
    const { host } = source.origin;
    const limiter = this.limiters.get(host) ?? new HostLimiter();
    this.limiters.set(host, limiter);
    const pending = new PendingCheck(this.clock(), limiter);
    return { pending, answer: this.sendInTurn(source, file, pending, limiter) };
  }

  private async sendInTurn(
    source: Source,
    file: FileRef,
    pending: PendingCheck,
    limiter: HostLimiter,
  ): Promise<Verdict> {
    if (!(await limiter.enter())) return OVERLOADED;
    try {
      // Whoever asked has had to decide without it by now.
      if (this.clock() - pending.askedAt >= checkDeadline(file.pool.options)) return OVERLOADED;
      pending.markSent(this.clock());
      return await this.send(source, file, limiter);
    } finally {
      limiter.leave();
      if (limiter.isIdle) this.limiters.delete(source.origin.host);
    }
  }

  private async send(source: Source, { pool, fileId }: FileRef, limiter: HostLimiter): Promise<Verdict> {
    const { options } = pool;
    const result = await probe(this.upstream, {
      url: source.urlOf(fileId),
      method: "HEAD",
      timeout: checkDeadline(options),
      mayDropHead: source.role === "node" && (source.config.method ?? options.pingMethod) === "GET",
    });
    const failure = result.response ? undefined : result.failure;
    result.response?.body.cancel();
    if (failure?.kind !== "timeout") limiter.lastAnswerAt = this.clock();
    if (source instanceof Node) {
      if (failure) pool.reportFailure(source, failure);
      else pool.reportContact(source);
    }
    return verdictOn(result, fileId);
  }
}
