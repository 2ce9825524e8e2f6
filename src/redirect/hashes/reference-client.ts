import { type Log, sparingly } from "../../base/log.ts";
import { type Clock, retryAfter } from "../../base/time.ts";
import { checkDeadline } from "../../config/config.ts";
import { discard } from "../../http/body.ts";
import { headerValue } from "../../http/headers.ts";
import type { Upstream } from "../../http/upstream.ts";
import { KEEP_CONNECTION_MS, type Probe, type ProbeResult, probe } from "../../pool/probe.ts";
import type { Source } from "../../pool/source.ts";
import type { FileRef } from "../check/answer-cache.ts";
import { HostLimiter } from "../check/host-limiter.ts";
import { type Ask, findFile } from "../check/inquiry.ts";
import { type Verdict, verdictOn } from "../check/verdict.ts";
import { fileOf } from "../routing/target.ts";
import type { NoHash } from "./file-hash.ts";
import { readHash } from "./read-hash.ts";
import { contradicts, type Version, validatorsIn } from "./version.ts";

const SHORTEST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 10 * 60_000;
const SHORTEST_STALL_MS = 10_000;

export const NO_ANSWER: NoHash = { reason: "The reference does not answer just now.", retryAfterMs: 5000 };

/** The requests that hashes take of one reference. */
export class ReferenceClient {
  /** It has kept someone waiting, and has not answered since. */
  isSilent = false;
  private readonly limiter = new HostLimiter();
  private readonly asked = new Map<string, { answer: Promise<Version | NoHash>; next?: Promise<Version | NoHash> }>();
  private readonly mayWarn = sparingly();
  private pausedUntil = 0;

  constructor(
    readonly source: Source,
    private readonly upstream: Upstream,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  /**
   * Asks which version it has. One question is out for a file at a time. Its answer may be older than this call, so those
   * who come meanwhile share the next.
   */
  version(file: FileRef): Promise<Version | NoHash> {
    const { fileId } = file;
    const out = this.asked.get(fileId);
    if (out) {
      out.next ??= out.answer.then(() => this.version(file));
      return out.next;
    }
    const answer = this.versionAfresh(file).finally(() => this.asked.delete(fileId));
    this.asked.set(fileId, { answer });
    return answer;
  }

  async versionAfresh(file: FileRef): Promise<Version | NoHash> {
    const askedAt = this.clock();
    if (!(await this.limiter.enter())) return NO_ANSWER;
    try {
      // Whoever asked has left by now.
      return this.clock() - askedAt < checkDeadline(file.pool.options) ? await this.askVersion(file) : NO_ANSWER;
    } finally {
      this.limiter.leave();
    }
  }

  /** The hash in hex. Rejects unless that very version comes whole. */
  async hash(file: FileRef, version: Version, signal: AbortSignal): Promise<string> {
    const { result, verdict } = await this.send(file, version.target, "GET");
    const response = result?.response;
    if (response?.status !== 200 || verdict.finding !== "has") {
      response?.body.cancel();
      throw new Error(verdict.reason);
    }
    const { size } = version;
    if ((verdict.length ?? size) !== size || contradicts(version, validatorsIn(response.headers, Date.now()))) {
      response.body.cancel();
      throw new Error("GET gives another size, ETag or Last-Modified than HEAD did");
    }
    return readHash(response.body, size, Math.max(SHORTEST_STALL_MS, checkDeadline(file.pool.options)), signal);
  }

  /** What is left of the pause that it asked for. */
  get pauseMs(): number {
    return Math.max(0, this.pausedUntil - this.clock());
  }

  warn({ pool, fileId }: FileRef, reason: string): void {
    if (!this.mayWarn()) return;
    this.log.warn("a hash cannot be had from the reference", { service: pool.name, file: fileOf(fileId), reason });
  }

  private async askVersion(file: FileRef): Promise<Version | NoHash> {
    let found: Omit<Version, "size"> | undefined;
    const ask: Ask = async (target, method) => {
      const { result, verdict } = await this.send(file, target, method);
      if (!result?.response) return verdict;
      const { status, headers, body } = result.response;
      // A 200 to a range may be the whole file.
      if (status === 200) body.cancel();
      else discard(body);
      // A 416 shows an empty file, and has no validators.
      if (verdict.finding === "has" && !(found && status === 416))
        found = { target, ...validatorsIn(headers, Date.now()) };
      return verdict;
    };
    const { finding, length, reason } = await findFile(ask, this.source, file);
    if (finding === "lacks") return { reason: "The reference lacks this file." };
    if (found && length !== undefined) return { ...found, size: length };
    if (finding === "has" && this.pauseMs === 0) return { reason: "The reference tells no size for this file." };
    this.warn(file, reason);
    return { ...NO_ANSWER, ...(this.pauseMs > 0 && { retryAfterMs: this.pauseMs }) };
  }

  private async send(
    { pool, fileId }: FileRef,
    target: string,
    method: Probe["method"],
  ): Promise<{ result?: ProbeResult; verdict: Verdict }> {
    if (this.pauseMs > 0) return { verdict: { finding: "limited", reason: "it limits our requests" } };
    const timeout = checkDeadline(pool.options);
    const url = this.source.urlOf(target);
    const keepAlive = KEEP_CONNECTION_MS;
    const result = await probe(this.upstream, { url, method, timeout, keepAlive, staleAfter: timeout / 2 });
    const verdict = verdictOn(result, fileId);
    if (result.response) this.isSilent = false;
    if (result.response && verdict.finding === "limited") {
      const asked = retryAfter(headerValue(result.response.headers, "retry-after"), Date.now());
      this.pausedUntil = this.clock() + Math.min(Math.max(asked, SHORTEST_PAUSE_MS), LONGEST_PAUSE_MS);
    }
    return { result, verdict };
  }
}
